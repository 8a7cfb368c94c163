/** Where each node sits. A node keeps its place, so that a change of path is the only thing that moves. */
import {
  forceCollide,
  forceLink,
  forceManyBody,
  forceSimulation,
  forceX,
  forceY,
  type SimulationNodeDatum,
} from 'd3-force';
import { MAP } from '../limits.js';
import { type Graph, hopsFrom, neighboursOf } from './graph.js';

export interface Point {
  x: number;
  y: number;
}

type Body = SimulationNodeDatum & Point & { id: string };
type Spring = { source: string; target: string; hops: number };

export const LINK_LENGTH = 100;
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));
const SMALL_TRIES = 6;

const remembered = new Map<string, Point>();

export const forgetPlaces = (): void => remembered.clear();

/** A spring between every pair, as long as their distance in hops, untangles far better than the links alone. */
function everyPair({ nodes }: Graph, neighbours: Map<string, string[]>): Spring[] {
  return nodes.flatMap(({ address: source }) =>
    [...hopsFrom(source, neighbours)]
      .filter(([target]) => source < target)
      .map(([target, hops]) => ({ source, target, hops })),
  );
}

/** Each new node starts beside a neighbour that has a place. */
function scatter({ nodes }: Graph, neighbours: Map<string, string[]>, turn: number): Map<string, Body> {
  const bodies = new Map<string, Body>();
  nodes.forEach(({ address: id }, index) => {
    const kept = remembered.get(id);
    const beside = neighbours
      .get(id)
      ?.map((other) => bodies.get(other))
      .find(Boolean) ?? { x: 0, y: 0 };
    const angle = index * GOLDEN_ANGLE * turn;
    const start = { x: beside.x + LINK_LENGTH * Math.cos(angle), y: beside.y + LINK_LENGTH * Math.sin(angle) };
    bodies.set(id, kept ? { id, ...kept, fx: kept.x, fy: kept.y } : { id, ...start });
  });
  return bodies;
}

/** Moves the bodies to rest, and returns the strain that is left in the springs. */
function settle(bodies: Map<string, Body>, springs: Spring[], small: boolean): number {
  const pull = forceLink<Body, Spring>(springs.map((spring) => ({ ...spring })))
    .id(({ id }) => id)
    .distance(({ hops }) => hops * LINK_LENGTH);
  if (small) pull.strength(({ hops }) => 0.8 / hops ** 2);
  forceSimulation([...bodies.values()])
    .stop()
    .alphaDecay(1 - 0.005 ** (1 / MAP.layoutTicks))
    .force('pull', pull)
    .force('push', forceManyBody().strength(small ? -60 : -200))
    .force('room', forceCollide(LINK_LENGTH / 3))
    .force('x', forceX().strength(0.02))
    .force('y', forceY().strength(0.02))
    .tick(MAP.layoutTicks);
  return springs.reduce((strain, { source, target, hops }) => {
    const [a, b] = [bodies.get(source), bodies.get(target)];
    return a && b ? strain + (Math.hypot(a.x - b.x, a.y - b.y) / (hops * LINK_LENGTH) - 1) ** 2 : strain;
  }, 0);
}

/** Turns the picture so that its long side lies flat, with this node towards the left. */
function level(bodies: Body[]): void {
  const mean = (of: (body: Body) => number) => bodies.reduce((sum, body) => sum + of(body), 0) / bodies.length;
  const [midX, midY] = [mean(({ x }) => x), mean(({ y }) => y)];
  let angle =
    Math.atan2(
      2 * mean(({ x, y }) => (x - midX) * (y - midY)),
      mean(({ x, y }) => (x - midX) ** 2 - (y - midY) ** 2),
    ) / 2;
  const along = ({ x, y }: Point) => (x - midX) * Math.cos(angle) + (y - midY) * Math.sin(angle);
  const across = ({ x, y }: Point) => (y - midY) * Math.cos(angle) - (x - midX) * Math.sin(angle);
  if (bodies[0] && along(bodies[0]) > 0) angle += Math.PI;
  for (const body of bodies) Object.assign(body, { x: along(body), y: across(body) });
}

function placeNewcomers(graph: Graph): void {
  const neighbours = neighboursOf(graph.links);
  const small = graph.nodes.length <= MAP.smallNodes;
  const springs = small
    ? everyPair(graph, neighbours)
    : graph.links.map(({ a, b }) => ({ source: a, target: b, hops: 1 }));
  const tries = Array.from({ length: small ? SMALL_TRIES : 1 }, (_, index) => {
    const bodies = scatter(graph, neighbours, index + 1);
    return { strain: settle(bodies, springs, small), bodies: [...bodies.values()] };
  });
  const { bodies } = tries.reduce((best, next) => (next.strain < best.strain ? next : best));
  if (remembered.size === 0) level(bodies);
  for (const { id, x, y } of bodies) remembered.set(id, { x, y });
}

export function layOut(graph: Graph): Map<string, Point> {
  const addresses = new Set(graph.nodes.map(({ address }) => address));
  const newcomers = [...addresses].filter((address) => !remembered.has(address)).length;
  // With half the nodes new, the old picture is not worth keeping.
  if (newcomers * 2 >= addresses.size) forgetPlaces();
  if (newcomers > 0) placeNewcomers(graph);
  for (const address of remembered.keys()) {
    if (remembered.size > MAP.rememberedPlaces && !addresses.has(address)) remembered.delete(address);
  }
  return new Map([...remembered].filter(([address]) => addresses.has(address)));
}
