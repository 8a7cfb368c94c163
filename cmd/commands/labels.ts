import type { Command } from 'commander';
import type { LabelInfo } from '../../src/index.js';
import { addShow, tableOr } from '../show.js';

const table = tableOr<LabelInfo>('No labels: no link is up.', {
  LABEL: (entry) => entry.label,
  NAME: (entry) => entry.name,
  ADDRESS: (entry) => entry.address,
  COST: (entry) => entry.cost,
  LINK: (entry) => entry.url,
});

export function addLabels(program: Command): void {
  addShow(program, 'labels', "show the switch's label table", table);
}
