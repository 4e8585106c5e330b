/**
 * Decides how many partitions each member gets from the sticky assignors. It is a minimum-cost flow problem, solved by
 * successive shortest paths. The first goal is the most even loads that the subscriptions allow. The second is to move
 * the fewest partitions away from their owners.
 *
 * The graph has a node for each member, a node for each pool of interchangeable partitions, and an edge for each
 * subscription of a member to a pool. One step moves a partition along a path: an overloaded member (the giver) gives
 * one to a pool, another member takes it and perhaps gives one to a second pool, and so on to an underloaded member
 * (the taker). Only the two ends change their load. Always using the cheapest path keeps the total cost minimal for the
 * loads reached.
 */
import { groupBy } from '../../common/topic-partition.js';

export interface MemberNode {
  /** How many partitions it has from all pools. */
  load: number;
  /** Its edges, in the order in which they are tried when it has to take a partition. */
  readonly edges: Edge[];
  /** The edges through which it has at least one partition. */
  readonly nonEmptyEdges: Set<Edge>;
  /** The lowest cost of a path that ends here. Starting at a more loaded member counts as far cheaper. */
  distance: number;
  /** The index of the edge that last led to a giver. The edges before it are likely to be dead ends still. */
  lastEdgeIndex: number;
}

/** Partitions that have the same subscribers, and so are interchangeable. */
export interface PoolNode {
  readonly edges: Edge[];
  readonly nonEmptyEdges: Set<Edge>;
  distance: number;
}

/** One member's subscription to one pool. */
export interface Edge {
  readonly node: MemberNode;
  readonly pool: PoolNode;
  /** How many of the pool's partitions the member owned before the rebalance. */
  readonly owned: number;
  /** How many of the pool's partitions the member has now. */
  count: number;
}

/** One step of a path, linked to the rest of the way to the underloaded member. */
interface PathStep {
  readonly from: Edge;
  readonly to: Edge;
  readonly next: PathStep | undefined;
}

export function newMemberNode(): MemberNode {
  return { load: 0, edges: [], nonEmptyEdges: new Set(), distance: 0, lastEdgeIndex: 0 };
}

export function newPoolNode(): PoolNode {
  return { edges: [], nonEmptyEdges: new Set(), distance: 0 };
}

/** The edge starts out with the partitions that the member owned. */
export function newEdge(node: MemberNode, pool: PoolNode, owned: number): Edge {
  const edge = { node, pool, owned, count: 0 };
  node.edges.push(edge);
  pool.edges.push(edge);
  if (owned > 0) adjust(edge, owned);
  return edge;
}

export function adjust(edge: Edge, change: number): void {
  edge.count += change;
  edge.node.load += change;

  for (const { nonEmptyEdges } of [edge.node, edge.pool]) {
    if (edge.count > 0) nonEmptyEdges.add(edge);
    else nonEmptyEdges.delete(edge);
  }
}

/**
 * Adjusts the edges' counts in place. Every partition must be counted in some edge, and no count may start below
 * `owned`.
 */
export function balance(nodes: readonly MemberNode[], pools: readonly PoolNode[]): void {
  // More than any path can cost, so that even loads always come first.
  const loadWeight = nodes.length + 1;

  for (;;) {
    computeDistances(nodes, pools, loadWeight);

    let takers = nodes.filter(({ distance, load }) => distance + (load + 1) * loadWeight < 0);
    if (takers.length === 0) return;

    // Distances stay valid while partitions move along cheapest paths, so one computation serves many moves.
    const exhausted = new Set<PoolNode>();
    for (const node of nodes) node.lastEdgeIndex = 0;

    takers.sort((a, b) => a.load - b.load);
    while (takers.length > 0) takers = takers.filter((taker) => takeOne(taker, exhausted));
  }
}

/** Giving up an owned partition costs one move. Passing on any other costs nothing. */
function costToGive(edge: Edge): number {
  return edge.count <= edge.owned ? 1 : 0;
}

/** Taking back an owned partition undoes a move. */
function costToTake(edge: Edge): number {
  return edge.count < edge.owned ? -1 : 0;
}

/** Bellman-Ford. It starts with the most loaded members, because the distances from those are seldom improved on. */
function computeDistances(
  nodes: readonly MemberNode[],
  pools: readonly PoolNode[],
  loadWeight: number,
): void {
  for (const node of nodes) node.distance = -node.load * loadWeight;
  for (const pool of pools) pool.distance = Infinity;

  const heaviestFirst = nodes.toSorted((a, b) => b.load - a.load);

  for (const peers of groupBy(heaviestFirst, ({ load }) => load).values()) {
    let cheaper = new Set(peers.filter(({ distance, load }) => distance === -load * loadWeight));
    while (cheaper.size > 0) cheaper = relaxMembers(relaxPools(cheaper));
  }
}

/** Relaxes the edges from these members to their pools. Returns the pools whose distance fell. */
function relaxPools(givers: Set<MemberNode>): Set<PoolNode> {
  const cheaper = new Set<PoolNode>();

  for (const node of givers) {
    for (const edge of node.nonEmptyEdges) {
      const distance = node.distance + costToGive(edge);
      if (distance >= edge.pool.distance) continue;

      edge.pool.distance = distance;
      cheaper.add(edge.pool);
    }
  }

  return cheaper;
}

/** Relaxes the edges from these pools to their members. Returns the members whose distance fell. */
function relaxMembers(pools: Set<PoolNode>): Set<MemberNode> {
  const cheaper = new Set<MemberNode>();

  for (const pool of pools) {
    for (const edge of pool.edges) {
      const distance = pool.distance + costToTake(edge);
      if (distance >= edge.node.distance) continue;

      edge.node.distance = distance;
      cheaper.add(edge.node);
    }
  }

  return cheaper;
}

function takeOne(taker: MemberNode, exhausted: Set<PoolNode>): boolean {
  const path = findPath(taker, exhausted);

  for (let pathStep = path; pathStep; pathStep = pathStep.next) {
    adjust(pathStep.from, -1);
    adjust(pathStep.to, 1);
  }

  return path !== undefined;
}

/** Searches breadth first from the taker, over the edges that the distances show to be on cheapest paths. */
function findPath(taker: MemberNode, exhausted: Set<PoolNode>): PathStep | undefined {
  const reached = new Map<MemberNode, PathStep | undefined>([[taker, undefined]]);
  const searched = new Set<PoolNode>();

  for (const [node, next] of reached) {
    const { edges } = node;

    for (let step = 0; step < edges.length; step++) {
      const index = (node.lastEdgeIndex + step) % edges.length;
      const to = edges[index]!;
      const { pool } = to;
      if (pool.distance + costToTake(to) !== node.distance || searched.has(pool) || exhausted.has(pool))
        continue;

      let heaviest: Edge | undefined;

      for (const from of pool.nonEmptyEdges) {
        const giver = from.node;
        if (giver.distance + costToGive(from) !== pool.distance) continue;

        if (!isImprovement(giver, taker)) {
          if (!reached.has(giver)) reached.set(giver, { from, to, next });
        } else if (!heaviest || giver.load > heaviest.node.load) {
          heaviest = from;
        }
      }

      if (heaviest) {
        node.lastEdgeIndex = index;
        return { from: heaviest, to, next };
      }

      searched.add(pool);
    }
  }

  for (const pool of searched) exhausted.add(pool);
  return undefined;
}

/** A path is worth using if it makes the loads more even, or leaves them as even with fewer moves. */
function isImprovement(giver: MemberNode, taker: MemberNode): boolean {
  const gap = giver.load - taker.load;
  return gap > 1 || (gap === 1 && taker.distance < giver.distance);
}
