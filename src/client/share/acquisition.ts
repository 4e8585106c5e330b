import type { KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { corrupt } from '../../protocol/records/varint.js';
import { CompletedFetch } from '../consumer/completed-fetch.js';
import { UnreadableRecordError } from '../consumer/errors.js';
import { AckType, type OffsetRange, type TopicIdPartition } from './acknowledgements.js';
import type { ShareSettings } from './options.js';

export interface AcquiredRange extends OffsetRange {
  readonly deliveryCount: number;
}

/** The result of decoding a part of an `Acquisition`. */
export interface DecodedRecords {
  readonly records: { readonly raw: ConsumerRecord; readonly deliveryCount: number }[];
  /** The acquired offsets that have no record to deliver, with the acknowledgement that klamm sends for them. */
  readonly autoAcks: (OffsetRange & { readonly type: AckType })[];
  expandedBytes: number;
  /** Why the offsets after the records cannot be read. */
  error: KafkaError | undefined;
}

/**
 * The records that one ShareFetch acquired in one partition. A response holds whole batches, parts of which other
 * members may have acquired, so only this member's offsets are kept. The broker never includes aborted records in the
 * acquired offsets.
 */
export class Acquisition {
  private readonly fetch: CompletedFetch;
  /** Whether there is unreadable data after the last complete batch. */
  private readonly hasUnreadableTail: boolean;
  /** The acquired ranges that have not been decoded yet, in descending order. */
  private readonly pending: AcquiredRange[];

  constructor(
    readonly target: TopicIdPartition,
    data: Buffer,
    ranges: readonly AcquiredRange[],
    private readonly settings: Pick<ShareSettings, 'checkCrcs' | 'maxDecompressedBytes' | 'maxBatchElements'>,
  ) {
    this.pending = ranges.toSorted((a, b) => Number(b.firstOffset - a.firstOffset));
    this.fetch = new CompletedFetch(data, [], this.pending.at(-1)?.firstOffset);
    this.hasUnreadableTail = this.fetch.bytes < data.length;
  }

  get isConsumed(): boolean {
    return this.pending.length === 0;
  }

  /** Decodes until `maxBytes` are decompressed, or a batch cannot be read. The next call continues after that batch. */
  async read(maxBytes: number): Promise<DecodedRecords> {
    const { fetch, settings } = this;
    const { topic, partition } = this.target;
    const decoded: DecodedRecords = { records: [], autoAcks: [], expandedBytes: 0, error: undefined };

    while (!this.isConsumed && !decoded.error && decoded.expandedBytes < maxBytes) {
      if (fetch.isConsumed) {
        if (this.hasUnreadableTail)
          this.failUpTo(decoded, undefined, fetch.parseError ?? corrupt('The data ends inside the batch.'));
        else this.release(decoded, undefined);
        break;
      }

      const batch = fetch.nextBatch();
      this.match(decoded, batch.baseOffset, []);

      try {
        if (settings.checkCrcs) batch.checkCrc();

        const isAcquired =
          !batch.isControl && !this.isConsumed && this.pending.at(-1)!.firstOffset < batch.nextOffset;
        const records = isAcquired
          ? batch.records(topic, partition, settings.maxDecompressedBytes, settings.maxBatchElements)
          : [];

        this.match(decoded, batch.nextOffset, records instanceof Promise ? await records : records);
        decoded.expandedBytes += batch.decompressedBytes;
      } catch (cause) {
        this.failUpTo(decoded, fetch.nextBatchOffset, cause);
      }
    }

    return decoded;
  }

  /** Pairs each acquired offset below `end` with its record. An offset without a record is acknowledged as a gap. */
  private match(decoded: DecodedRecords, end: bigint | undefined, records: readonly ConsumerRecord[]): void {
    let at = 0;

    for (const { firstOffset, lastOffset, deliveryCount } of this.takeBelow(end)) {
      let next = firstOffset;

      for (; at < records.length && records[at]!.offset <= lastOffset; at++) {
        const raw = records[at]!;
        if (raw.offset < next) continue;

        if (raw.offset > next)
          decoded.autoAcks.push({ firstOffset: next, lastOffset: raw.offset - 1n, type: AckType.gap });
        decoded.records.push({ raw, deliveryCount });
        next = raw.offset + 1n;
      }

      if (next <= lastOffset) decoded.autoAcks.push({ firstOffset: next, lastOffset, type: AckType.gap });
    }
  }

  /**
   * Releases offsets whose records were unreadable or not sent. Acknowledging them as gaps would make the broker drop
   * them for good.
   */
  private release(decoded: DecodedRecords, end: bigint | undefined): AcquiredRange[] {
    const ranges = this.takeBelow(end);

    for (const { firstOffset, lastOffset } of ranges)
      decoded.autoAcks.push({ firstOffset, lastOffset, type: AckType.release });
    return ranges;
  }

  private failUpTo(decoded: DecodedRecords, end: bigint | undefined, cause: unknown): void {
    const ranges = this.release(decoded, end);
    if (ranges.length === 0) return;

    const place = {
      ...this.target,
      offset: ranges[0]!.firstOffset,
      nextOffset: ranges.at(-1)!.lastOffset + 1n,
    };
    decoded.error = new UnreadableRecordError(place, cause);
  }

  /** Removes and returns the pending ranges below `end`, or all of them if `end` is undefined. */
  private takeBelow(end: bigint | undefined): AcquiredRange[] {
    const { pending } = this;
    if (end === undefined) return pending.splice(0).reverse();

    const taken: AcquiredRange[] = [];

    while (pending.length > 0 && pending.at(-1)!.firstOffset < end) {
      const range = pending.pop()!;
      const { firstOffset, lastOffset, deliveryCount } = range;

      if (lastOffset < end) {
        taken.push(range);
      } else {
        taken.push({ firstOffset, lastOffset: end - 1n, deliveryCount });
        pending.push({ firstOffset: end, lastOffset, deliveryCount });
      }
    }

    return taken;
  }
}
