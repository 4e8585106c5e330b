import { AckType, keyOf, PendingAcks, type AckRange, type TopicIdPartition } from './acknowledgements.js';
import type { AcquisitionLock } from './acquisition-lock.js';

/** The acknowledgements that one request carries for one partition. */
export interface PartitionAcks {
  readonly target: TopicIdPartition;
  readonly ranges: readonly AckRange[];
  readonly renewed: readonly AcquisitionLock[];
}

/** A session's acknowledgements and renewals that wait for the next request. */
export class AckQueue {
  /** When the oldest acknowledgement was queued. */
  since = Infinity;

  private readonly acks = new Map<string, PendingAcks>();
  private readonly renewals = new Set<AcquisitionLock>();
  private last: PendingAcks | undefined;

  get isEmpty(): boolean {
    return this.acks.size === 0 && this.renewals.size === 0;
  }

  get hasRenewals(): boolean {
    return this.renewals.size > 0;
  }

  targets(): TopicIdPartition[] {
    return Array.from(this.acks.values(), ({ target }) => target);
  }

  add(target: TopicIdPartition, firstOffset: bigint, lastOffset: bigint, type: AckType): void {
    if (this.last?.target !== target) this.last = this.acksOf(target);
    if (this.since === Infinity) this.since = performance.now();

    this.last.add(firstOffset, lastOffset, type);
  }

  /** Makes the acknowledgements due now, so that they do not wait for a fetch to carry them. */
  sendNow(): void {
    this.since = -Infinity;
  }

  renew(lock: AcquisitionLock): void {
    this.renewals.add(lock);
  }

  /** Removes and returns everything. The renewal of a record that has been acknowledged since is dropped. */
  take(): PartitionAcks[] {
    const renewed = [...this.renewals].filter(({ ackType }) => ackType === undefined);
    for (const { target, raw } of renewed) this.acksOf(target).add(raw.offset, raw.offset, AckType.renew);

    const taken = Array.from(this.acks, ([key, acks]) => ({
      target: acks.target,
      ranges: acks.toRanges(),
      renewed: renewed.filter(({ target }) => keyOf(target) === key),
    }));

    this.acks.clear();
    this.renewals.clear();
    this.last = undefined;
    this.since = Infinity;
    return taken;
  }

  private acksOf(target: TopicIdPartition): PendingAcks {
    const acks = this.acks.get(keyOf(target)) ?? new PendingAcks(target);
    this.acks.set(keyOf(target), acks);
    return acks;
  }
}
