/**
 * Decides how many partitions each member gets from the sticky assignors. It is a minimum-cost flow problem, solved by
 * successive shortest paths. The first goal is the most even loads that the subscriptions allow. The second is to move
 * the fewest partitions away from their owners.
 *
 * The graph has a node for each member, a node for each pool of interchangeable partitions, and an edge for each
 * subscription of a member to a pool. One step moves a partition along a path: an overloaded member gives one to a
 * pool, another member takes it and perhaps gives one to a second pool, and so on to an underloaded member. Only the
 * two ends change their load. Always using the cheapest path keeps the total cost minimal for the loads reached.
 */
import { groupBy } from '../../common/topic-partition.js';

export interface Holder {
  /** How many partitions it has from all pools. */
  load: number;
  /** Its edges, in the order in which they are tried when it has to take a partition. */
  readonly shares: Share[];
  /** The edges through which it has at least one partition. */
  readonly stocked: Set<Share>;
  /** The lowest cost of a path that ends here. Starting at a more loaded member counts as far cheaper. */
  price: number;
  /** The index of the edge that last led to a giver. The edges before it are likely to be dead ends still. */
  lead: number;
}

/** Partitions that have the same subscribers, and so are interchangeable. */
export interface Pool {
  readonly shares: Share[];
  readonly stocked: Set<Share>;
  price: number;
}

/** One member's subscription to one pool. */
export interface Share {
  readonly holder: Holder;
  readonly pool: Pool;
  /** How many of the pool's partitions the member owned before the rebalance. */
  readonly owned: number;
  count: number;
}

/** One step of a path, linked to the rest of the way to the underloaded member. */
interface Transfer {
  readonly from: Share;
  readonly to: Share;
  readonly next: Transfer | undefined;
}

export function newHolder(): Holder {
  return { load: 0, shares: [], stocked: new Set(), price: 0, lead: 0 };
}

export function newPool(): Pool {
  return { shares: [], stocked: new Set(), price: 0 };
}

/** The edge starts out with the partitions that the member owned. */
export function newShare(holder: Holder, pool: Pool, owned: number): Share {
  const share = { holder, pool, owned, count: 0 };
  holder.shares.push(share);
  pool.shares.push(share);
  if (owned > 0) adjust(share, owned);
  return share;
}

export function adjust(share: Share, change: number): void {
  share.count += change;
  share.holder.load += change;

  for (const { stocked } of [share.holder, share.pool]) {
    if (share.count > 0) stocked.add(share);
    else stocked.delete(share);
  }
}

/**
 * Adjusts the edges' counts in place. Every partition must be counted in some edge, and no count may start below
 * `owned`.
 */
export function balance(holders: readonly Holder[], pools: readonly Pool[]): void {
  // More than any path can cost, so that even loads always come first.
  const loadWeight = holders.length + 1;

  for (;;) {
    setPrices(holders, pools, loadWeight);

    let takers = holders.filter(({ price, load }) => price + (load + 1) * loadWeight < 0);
    if (takers.length === 0) return;

    // Distances stay valid while partitions move along cheapest paths, so one computation serves many moves.
    const exhausted = new Set<Pool>();
    for (const holder of holders) holder.lead = 0;

    takers.sort((a, b) => a.load - b.load);
    while (takers.length > 0) takers = takers.filter((taker) => takeOne(taker, exhausted));
  }
}

/** Giving up an owned partition costs one move. Passing on any other costs nothing. */
function costToGive(share: Share): number {
  return share.count <= share.owned ? 1 : 0;
}

/** Taking back an owned partition undoes a move. */
function costToTake(share: Share): number {
  return share.count < share.owned ? -1 : 0;
}

/** Bellman-Ford. It starts with the most loaded members, because the distances from those are seldom improved on. */
function setPrices(holders: readonly Holder[], pools: readonly Pool[], loadWeight: number): void {
  for (const holder of holders) holder.price = -holder.load * loadWeight;
  for (const pool of pools) pool.price = Infinity;

  const heaviestFirst = holders.toSorted((a, b) => b.load - a.load);

  for (const peers of groupBy(heaviestFirst, ({ load }) => load).values()) {
    let cheaper = new Set(peers.filter(({ price, load }) => price === -load * loadWeight));
    while (cheaper.size > 0) cheaper = repriceTakers(repricePools(cheaper));
  }
}

/** Relaxes the edges from these members to their pools. Returns the pools whose distance fell. */
function repricePools(givers: Set<Holder>): Set<Pool> {
  const cheaper = new Set<Pool>();

  for (const holder of givers) {
    for (const share of holder.stocked) {
      const price = holder.price + costToGive(share);
      if (price >= share.pool.price) continue;

      share.pool.price = price;
      cheaper.add(share.pool);
    }
  }

  return cheaper;
}

/** Relaxes the edges from these pools to their members. Returns the members whose distance fell. */
function repriceTakers(pools: Set<Pool>): Set<Holder> {
  const cheaper = new Set<Holder>();

  for (const pool of pools) {
    for (const share of pool.shares) {
      const price = pool.price + costToTake(share);
      if (price >= share.holder.price) continue;

      share.holder.price = price;
      cheaper.add(share.holder);
    }
  }

  return cheaper;
}

function takeOne(taker: Holder, exhausted: Set<Pool>): boolean {
  const chain = findChain(taker, exhausted);

  for (let transfer = chain; transfer; transfer = transfer.next) {
    adjust(transfer.from, -1);
    adjust(transfer.to, 1);
  }

  return chain !== undefined;
}

/** Searches breadth first from the taker, over the edges that the distances show to be on cheapest paths. */
function findChain(taker: Holder, exhausted: Set<Pool>): Transfer | undefined {
  const reached = new Map<Holder, Transfer | undefined>([[taker, undefined]]);
  const searched = new Set<Pool>();

  for (const [holder, next] of reached) {
    const { shares } = holder;

    for (let step = 0; step < shares.length; step++) {
      const index = (holder.lead + step) % shares.length;
      const to = shares[index]!;
      const { pool } = to;
      if (pool.price + costToTake(to) !== holder.price || searched.has(pool) || exhausted.has(pool)) continue;

      let heaviest: Share | undefined;

      for (const from of pool.stocked) {
        const giver = from.holder;
        if (giver.price + costToGive(from) !== pool.price) continue;

        if (!isGain(giver, taker)) {
          if (!reached.has(giver)) reached.set(giver, { from, to, next });
        } else if (!heaviest || giver.load > heaviest.holder.load) {
          heaviest = from;
        }
      }

      if (heaviest) {
        holder.lead = index;
        return { from: heaviest, to, next };
      }

      searched.add(pool);
    }
  }

  for (const pool of searched) exhausted.add(pool);
  return undefined;
}

/** A path is worth using if it makes the loads more even, or leaves them as even with fewer moves. */
function isGain(giver: Holder, taker: Holder): boolean {
  const gap = giver.load - taker.load;
  return gap > 1 || (gap === 1 && taker.price < giver.price);
}
