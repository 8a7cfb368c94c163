import type { Command } from 'commander';
import type { NodeInfo } from '../../src/index.js';
import { addShow, tableOr } from '../show.js';

const table = tableOr<NodeInfo>('No nodes.', {
  NAME: (node) => node.name,
  ADDRESS: (node) => node.address,
  STATE: (node) => (node.self ? 'this node' : node.reachable ? 'reachable' : 'no route'),
  LINKS: (node) => node.links,
  NOTES: (node) => [node.friend && 'friend', !node.transit && 'no transit'].filter(Boolean).join(', '),
});

export function addNodes(program: Command): void {
  addShow(program, 'nodes', 'list the nodes that this one has heard of', table);
}
