/** What a table's columns are, and how rows are searched and sorted by them. */
import type { ComponentChildren } from 'preact';

export interface Column<Row> {
  title: string;
  /** What is sorted and searched, and shown unless there is a `cell`. */
  value(row: Row): string | number | null | undefined;
  cell?(row: Row): ComponentChildren;
  /** `code` and `prose` take a whole line on a phone. */
  kind?: 'number' | 'code' | 'prose';
}

export interface Order {
  title: string;
  descending: boolean;
}

const collator = new Intl.Collator('en', { numeric: true });

/** The rows that hold every word of the query. */
export function matching<Row>(rows: Row[], columns: Column<Row>[], query: string): Row[] {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length === 0) return rows;
  return rows.filter((row) => {
    const text = columns
      .map((column) => column.value(row))
      .join(' ')
      .toLowerCase();
    return words.every((word) => text.includes(word));
  });
}

/** Rows without a value come last, in either direction. */
export function sorted<Row>(rows: Row[], columns: Column<Row>[], order: Order | undefined): Row[] {
  const column = columns.find(({ title }) => title === order?.title);
  if (!column) return rows;
  const sign = order?.descending ? -1 : 1;
  return rows
    .map((row) => ({ row, key: column.value(row) }))
    .sort(({ key: a }, { key: b }) => {
      if (a == null || b == null) return Number(a == null) - Number(b == null);
      return sign * (typeof a === 'number' && typeof b === 'number' ? a - b : collator.compare(`${a}`, `${b}`));
    })
    .map(({ row }) => row);
}
