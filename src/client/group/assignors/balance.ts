/**
 * Decides how many partitions each member gets, as a minimum-cost flow: first the most even loads that the
 * subscriptions allow, then the fewest partitions taken from their owners.
 *
 * The one step is a chain: a heavy member puts a partition into a pool, another takes it and perhaps puts one
 * into a second pool, and so on to a light member. Only the two ends change load. Always using the cheapest
 * chain between two members keeps the cost the lowest possible for the loads reached.
 */
import { groupBy } from '../../common/topic-partition.js';

export interface Holder {
  /** How many partitions it has from all pools. */
  load: number;
  /** In the order in which they are tried when it has to take. */
  readonly shares: Share[];
  /** The shares that have something to give. */
  readonly stocked: Set<Share>;
  /** The lowest cost of a chain that ends here, where starting at a heavier member counts as far cheaper. */
  price: number;
  /** The index of the share that last led to a giver. Those before it are likely to be dead ends still. */
  lead: number;
}

/** Partitions that have the same subscribers, and so can stand in for one another. */
export interface Pool {
  readonly shares: Share[];
  readonly stocked: Set<Share>;
  price: number;
}

/** One member's part of one pool. */
export interface Share {
  readonly holder: Holder;
  readonly pool: Pool;
  /** How many partitions it had before. */
  readonly owned: number;
  count: number;
}

/** One link of a chain, and the rest of the way to the light member. */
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

/** The share starts out with what it owned. */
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

/** Every partition must be counted in some share, and every share must start with at least what it owned. */
export function balance(holders: readonly Holder[], pools: readonly Pool[]): void {
  // More than any chain can cost, so that evenness always comes first.
  const loadWeight = holders.length + 1;

  for (;;) {
    setPrices(holders, pools, loadWeight);

    let takers = holders.filter(({ price, load }) => price + (load + 1) * loadWeight < 0);
    if (takers.length === 0) return;

    // Prices stay good while partitions move along cheapest chains, so one pricing serves many moves.
    const exhausted = new Set<Pool>();
    for (const holder of holders) holder.lead = 0;

    takers.sort((a, b) => a.load - b.load);
    while (takers.length > 0) takers = takers.filter((taker) => takeOne(taker, exhausted));
  }
}

/** Giving up a partition of its own costs one move. Passing on another costs nothing. */
function costToGive(share: Share): number {
  return share.count <= share.owned ? 1 : 0;
}

/** Getting back a partition of its own undoes a move. */
function costToTake(share: Share): number {
  return share.count < share.owned ? -1 : 0;
}

/** Bellman-Ford, from the heaviest members first: the prices that they set are seldom undercut. */
function setPrices(holders: readonly Holder[], pools: readonly Pool[], loadWeight: number): void {
  for (const holder of holders) holder.price = -holder.load * loadWeight;
  for (const pool of pools) pool.price = Infinity;

  const heaviestFirst = holders.toSorted((a, b) => b.load - a.load);

  for (const peers of groupBy(heaviestFirst, ({ load }) => load).values()) {
    let cheaper = new Set(peers.filter(({ price, load }) => price === -load * loadWeight));
    while (cheaper.size > 0) cheaper = repriceTakers(repricePools(cheaper));
  }
}

/** Gives the pools that these members make cheaper. */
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

/** Gives the members that these pools make cheaper. */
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

/** Searches outwards from the taker, over the links that the prices show to be on cheapest chains. */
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

/** A chain must even the loads out, or leave them as even with fewer moves. */
function isGain(giver: Holder, taker: Holder): boolean {
  const gap = giver.load - taker.load;
  return gap > 1 || (gap === 1 && taker.price < giver.price);
}
