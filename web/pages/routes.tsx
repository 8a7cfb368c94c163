import { useMemo } from 'preact/hooks';
import { useLive } from '../api/resource.js';
import { labels, routes } from '../api/resources.js';
import type { LabelInfo, RouteInfo } from '../api/shapes.js';
import { nameOr, whole } from '../format.js';
import type { Column } from '../ui/columns.js';
import { NodeLink } from '../ui/node-link.js';
import { addressColumn, nodeColumn } from '../ui/shared-columns.js';
import { Table } from '../ui/table.js';

function routeColumns(all: RouteInfo[]): Column<RouteInfo>[] {
  const names = new Map(all.map(({ destination, name }) => [destination, name]));
  const via = ({ path }: RouteInfo) =>
    path
      .slice(0, -1)
      .map((hop) => nameOr(names.get(hop), hop))
      .join(' › ') || 'direct';
  return [
    {
      title: 'Node',
      value: ({ name }) => name,
      cell: ({ name, destination }) => <NodeLink name={name} address={destination} />,
    },
    { title: 'Address', kind: 'code', value: ({ destination }) => destination },
    { title: 'Via', kind: 'prose', value: via },
    { title: 'Labels', value: (route) => route.labels.join(' › ') },
    { title: 'Hops', kind: 'number', value: ({ hops }) => hops },
    { title: 'Cost', kind: 'number', value: ({ cost }) => cost },
    {
      title: 'Max frame',
      kind: 'number',
      value: (route) => route.maxFrameBytes,
      cell: (route) => `${whole(route.maxFrameBytes)} B`,
    },
  ];
}

const LABEL_COLUMNS: Column<LabelInfo>[] = [
  { title: 'Label', value: ({ label }) => label },
  nodeColumn,
  addressColumn,
  { title: 'Link', kind: 'code', value: ({ url }) => url },
  { title: 'Cost', kind: 'number', value: ({ cost }) => cost },
];

export function RoutesPage() {
  const rows = useLive(routes);
  const columns = useMemo(() => routeColumns(rows ?? []), [rows]);
  return (
    <>
      <Table
        title="Routes"
        rows={rows}
        columns={columns}
        keyOf={({ destination }) => destination}
        empty="No routes yet. They appear once a peer is up."
      />
      <Table
        title="Labels"
        rows={useLive(labels)}
        columns={LABEL_COLUMNS}
        keyOf={({ label }) => `${label}`}
        empty="No labels yet. Each neighbour gets one."
      />
    </>
  );
}
