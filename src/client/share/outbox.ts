import { AckType, keyOf, PendingAcks, type AckRange, type SharePartition } from './acknowledgements.js';
import type { Lease } from './lease.js';

/** The acknowledgements that one request carries for one partition. */
export interface Parcel {
  readonly target: SharePartition;
  readonly ranges: readonly AckRange[];
  readonly renewed: readonly Lease[];
}

/** A session's acknowledgements and renewals that wait for the next request. */
export class Outbox {
  /** When the oldest acknowledgement was queued. */
  since = Infinity;

  private readonly acks = new Map<string, PendingAcks>();
  private readonly renewals = new Set<Lease>();
  private last: PendingAcks | undefined;

  get isEmpty(): boolean {
    return this.acks.size === 0 && this.renewals.size === 0;
  }

  get hasRenewals(): boolean {
    return this.renewals.size > 0;
  }

  targets(): SharePartition[] {
    return Array.from(this.acks.values(), ({ target }) => target);
  }

  add(target: SharePartition, firstOffset: bigint, lastOffset: bigint, type: AckType): void {
    if (this.last?.target !== target) this.last = this.acksOf(target);
    if (this.since === Infinity) this.since = performance.now();

    this.last.add(firstOffset, lastOffset, type);
  }

  /** Has the acknowledgements sent now, instead of waiting for a fetch to carry them. */
  hurry(): void {
    this.since = -Infinity;
  }

  renew(lease: Lease): void {
    this.renewals.add(lease);
  }

  /** Removes and returns everything. The renewal of a record that has been acknowledged since is dropped. */
  take(): Parcel[] {
    const renewed = [...this.renewals].filter(({ answer }) => answer === undefined);
    for (const { target, raw } of renewed) this.acksOf(target).add(raw.offset, raw.offset, AckType.renew);

    const parcels = Array.from(this.acks, ([key, acks]) => ({
      target: acks.target,
      ranges: acks.toRanges(),
      renewed: renewed.filter(({ target }) => keyOf(target) === key),
    }));

    this.acks.clear();
    this.renewals.clear();
    this.last = undefined;
    this.since = Infinity;
    return parcels;
  }

  private acksOf(target: SharePartition): PendingAcks {
    const acks = this.acks.get(keyOf(target)) ?? new PendingAcks(target);
    this.acks.set(keyOf(target), acks);
    return acks;
  }
}
