/** Bellman-Ford over `[from, to, cost]` links: too simple to share a fault with the router. */
export function cheapestCosts(source, links, relays = () => true) {
  const costs = { [source]: 0 };
  for (let changed = true; changed; ) {
    changed = false;
    for (const [from, to, cost] of links) {
      if (!(from in costs) || (from !== source && !relays(from)) || costs[from] + cost >= (costs[to] ?? Infinity))
        continue;
      costs[to] = costs[from] + cost;
      changed = true;
    }
  }
  return costs;
}
