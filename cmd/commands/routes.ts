import type { Command } from 'commander';
import type { RouteInfo } from '../../src/index.js';
import { addShow, tableOr } from '../show.js';

export function addRoutes(program: Command): void {
  addShow<RouteInfo[]>(program, 'routes', 'list the path to every other node', (routes) => {
    const names = new Map(routes.map(({ destination, name }) => [destination, name]));
    const table = tableOr<RouteInfo>('No routes. "meshnode peers" shows whether a link is up.', {
      NAME: (route) => route.name,
      DESTINATION: (route) => route.destination,
      HOPS: (route) => route.hops,
      COST: (route) => route.cost,
      LABELS: (route) => route.labels.join(','),
      PATH: (route) => route.path.map((address) => names.get(address) ?? address).join(' > '),
    });
    return table(routes);
  });
}
