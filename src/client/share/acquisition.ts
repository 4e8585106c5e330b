import type { KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { corrupt } from '../../protocol/records/varint.js';
import { Chunk } from '../consumer/chunk.js';
import { UnreadableRecordError } from '../consumer/errors.js';
import { AckType, type OffsetRange, type SharePartition } from './acknowledgements.js';
import type { ShareSettings } from './options.js';

export interface AcquiredRange extends OffsetRange {
  readonly deliveryCount: number;
}

/** The result of decoding a part of an `Acquisition`. */
export interface Portion {
  readonly records: { readonly raw: ConsumerRecord; readonly deliveryCount: number }[];
  /** The acquired offsets that have no record to deliver, with the acknowledgement that klamm sends for them. */
  readonly leftovers: (OffsetRange & { readonly type: AckType })[];
  expandedBytes: number;
  /** Why the offsets after the records cannot be read. */
  fault: KafkaError | undefined;
}

/**
 * The records that one ShareFetch acquired in one partition. A response holds whole batches, parts of which other
 * members may have acquired, so only this member's offsets are kept. The broker has already left aborted records out of
 * those.
 */
export class Acquisition {
  private readonly chunk: Chunk;
  /** Whether there is unreadable data after the last complete batch. */
  private readonly isCut: boolean;
  /** The acquired ranges that have not been decoded yet, in descending order. */
  private readonly open: AcquiredRange[];

  constructor(
    readonly target: SharePartition,
    data: Buffer,
    ranges: readonly AcquiredRange[],
    private readonly settings: Pick<ShareSettings, 'checkCrcs' | 'maxDecompressedBytes' | 'maxBatchElements'>,
  ) {
    this.open = ranges.toSorted((a, b) => Number(b.firstOffset - a.firstOffset));
    this.chunk = new Chunk(data, [], this.open.at(-1)?.firstOffset);
    this.isCut = this.chunk.bytes < data.length;
  }

  get isSpent(): boolean {
    return this.open.length === 0;
  }

  /** Decodes until `maxBytes` are decompressed, or a batch cannot be read. The next call continues after that batch. */
  async read(maxBytes: number): Promise<Portion> {
    const { chunk, settings } = this;
    const { topic, partition } = this.target;
    const portion: Portion = { records: [], leftovers: [], expandedBytes: 0, fault: undefined };

    while (!this.isSpent && !portion.fault && portion.expandedBytes < maxBytes) {
      if (chunk.isSpent) {
        if (this.isCut)
          this.refuse(portion, undefined, chunk.fault ?? corrupt('The data ends inside the batch.'));
        else this.release(portion, undefined);
        break;
      }

      const batch = chunk.nextBatch();
      this.match(portion, batch.baseOffset, []);

      try {
        if (settings.checkCrcs) batch.checkCrc();

        const isOurs = !batch.isControl && !this.isSpent && this.open.at(-1)!.firstOffset < batch.nextOffset;
        const records = isOurs
          ? batch.records(topic, partition, settings.maxDecompressedBytes, settings.maxBatchElements)
          : [];

        this.match(portion, batch.nextOffset, records instanceof Promise ? await records : records);
        portion.expandedBytes += batch.expandedBytes;
      } catch (cause) {
        this.refuse(portion, chunk.upcomingOffset, cause);
      }
    }

    return portion;
  }

  /** Settles the acquired offsets below `end`: each has one of the records, or is acknowledged as a gap. */
  private match(portion: Portion, end: bigint | undefined, records: readonly ConsumerRecord[]): void {
    let at = 0;

    for (const { firstOffset, lastOffset, deliveryCount } of this.takeBelow(end)) {
      let next = firstOffset;

      for (; at < records.length && records[at]!.offset <= lastOffset; at++) {
        const raw = records[at]!;
        if (raw.offset < next) continue;

        if (raw.offset > next)
          portion.leftovers.push({ firstOffset: next, lastOffset: raw.offset - 1n, type: AckType.gap });
        portion.records.push({ raw, deliveryCount });
        next = raw.offset + 1n;
      }

      if (next <= lastOffset) portion.leftovers.push({ firstOffset: next, lastOffset, type: AckType.gap });
    }
  }

  /**
   * Releases offsets whose records were unreadable or not sent. Acknowledging them as gaps would make the broker drop
   * them for good.
   */
  private release(portion: Portion, end: bigint | undefined): AcquiredRange[] {
    const ranges = this.takeBelow(end);

    for (const { firstOffset, lastOffset } of ranges)
      portion.leftovers.push({ firstOffset, lastOffset, type: AckType.release });
    return ranges;
  }

  private refuse(portion: Portion, end: bigint | undefined, cause: unknown): void {
    const ranges = this.release(portion, end);
    if (ranges.length === 0) return;

    const place = {
      ...this.target,
      offset: ranges[0]!.firstOffset,
      nextOffset: ranges.at(-1)!.lastOffset + 1n,
    };
    portion.fault = new UnreadableRecordError(place, cause);
  }

  /** Removes and returns the pending ranges below `end`, or all of them if `end` is undefined. */
  private takeBelow(end: bigint | undefined): AcquiredRange[] {
    const { open } = this;
    if (end === undefined) return open.splice(0).reverse();

    const taken: AcquiredRange[] = [];

    while (open.length > 0 && open.at(-1)!.firstOffset < end) {
      const range = open.pop()!;
      const { firstOffset, lastOffset, deliveryCount } = range;

      if (lastOffset < end) {
        taken.push(range);
      } else {
        taken.push({ firstOffset, lastOffset: end - 1n, deliveryCount });
        open.push({ firstOffset: end, lastOffset, deliveryCount });
      }
    }

    return taken;
  }
}
