/** Who links to whom, offers what, and calls whom. The same for the same count, so that a demo can be repeated. */

const NAMES =
  `home alder birch cedar dune elm fern grove hazel iris juniper kelp larch maple nettle oak pine quince reed
  sage thyme umber violet willow yarrow zinnia aspen brook clover daisy ember fjord glade heath ivy jade koa lotus moss
  nova olive poppy quartz rowan spruce tulip vale wren yew zephyr`.split(/\s+/);

export type ServiceName = 'echo' | 'radio' | 'backup';

export interface PlannedNode {
  readonly name: string;
  /** Always later nodes, so that starting from the last, every URL is known before it is needed. */
  readonly dials: { readonly name: string; readonly cost: number }[];
  readonly offers: ServiceName[];
  readonly calls: { readonly name: string; readonly service: ServiceName }[];
}

/**
 * A grid with some diagonals, the first node in one corner and the last in the other. It draws without crossings,
 * and no single node cuts it in two.
 */
export function planMesh(count: number): PlannedNode[] {
  const plan = NAMES.slice(0, count).map((name): PlannedNode => ({ name, dials: [], offers: [], calls: [] }));
  const link = (from: number, to: number, baseCost: number) => {
    const name = plan[to]?.name;
    // Uneven, so that paths seldom tie; and well above what loopback measures, which would otherwise count.
    if (name) plan[from]?.dials.push({ name, cost: baseCost + ((from * from * 7 + to * 11) % 29) });
  };
  const width = Math.ceil(Math.sqrt(count));
  for (let index = 0; index < count; index++) {
    const column = index % width;
    const hasRight = column < width - 1;
    if (hasRight) link(index, index + 1, 25);
    link(index, index + width, 60);
    if (hasRight && (column + Math.floor(index / width)) % 3 === 0) link(index, index + width + 1, 95);
  }
  // Where the last row is short, a corner would otherwise hang by one link.
  if (count % width !== 0) link(count - width, count - 1, 15);

  const call = (from: number, to: number, service: ServiceName) => {
    const callee = plan[to];
    if (!callee || from === to) return;
    if (!callee.offers.includes(service)) callee.offers.push(service);
    plan[from]?.calls.push({ name: callee.name, service });
  };
  call(0, count - 1, 'echo');
  call(0, Math.floor((2 * count) / 3), 'radio');
  call(0, width - 1, 'backup');
  for (let index = 1; index < count; index += 3)
    call(index, (index + Math.floor(count / 2)) % count, index % 2 ? 'radio' : 'backup');
  call(count - 2, 0, 'echo');
  return plan;
}
