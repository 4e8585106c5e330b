import { RecordBatch } from '../../protocol/records/batch-reader.js';
import { corrupt } from '../../protocol/records/varint.js';

/** Batches beyond this count are fetched again. Tracking an empty batch takes several times its own size. */
const MAX_BATCHES = 65_536;

/** A response up to this size is too small to be worth freeing by a copy. */
const SMALL_RESPONSE_BYTES = 64 * 1024;

export interface AbortedTransaction {
  readonly producerId: bigint;
  readonly firstOffset: bigint;
}

/** One partition's data from one fetch response, split into record batches. */
export class CompletedFetch {
  /** The complete batches. A partial one at the end is left out. */
  readonly batches: RecordBatch[] = [];
  readonly bytes: number;
  /** Why the data after the last batch cannot be read. */
  readonly parseError: unknown;
  /** The buffer that the batches are views of, and keep from being garbage collected. */
  responseBuffer: ArrayBufferLike;

  private index = 0;
  /** Sorted by descending first offset, so that the next one to begin is last. */
  private readonly abortedTransactions: AbortedTransaction[];
  private abortedProducerIds: Set<bigint> | undefined;

  /** `from` is the offset that the fetch asked for. */
  constructor(data: Buffer, aborted: readonly AbortedTransaction[], from = -1n) {
    try {
      this.split(data, from);
    } catch (error) {
      this.parseError = error;
    }

    this.bytes = this.batches.reduce((sum, batch) => sum + batch.bytes.length, 0);
    this.responseBuffer = data.buffer;
    this.abortedTransactions = aborted.toSorted((a, b) => Number(b.firstOffset - a.firstOffset));
  }

  get isConsumed(): boolean {
    return this.index === this.batches.length;
  }

  /**
   * Copies the batches out of a response buffer that is more than `maxRatio` times their size, so that the buffer can
   * be freed.
   */
  detachFromResponse(maxRatio: number): void {
    if (this.responseBuffer.byteLength <= Math.max(SMALL_RESPONSE_BYTES, maxRatio * this.bytes)) return;

    const copy = Buffer.concat(this.batches.map(({ bytes }) => bytes));
    let position = 0;

    for (const [index, { bytes }] of this.batches.entries()) {
      this.batches[index] = RecordBatch.at(copy, position)!;
      position += bytes.length;
    }

    this.responseBuffer = copy.buffer;
  }

  nextBatch(): RecordBatch {
    return this.batches[this.index++]!;
  }

  /**
   * The base offset of the next batch, if there is one. It is used to skip a damaged batch, whose own header cannot be
   * trusted.
   */
  get nextBatchOffset(): bigint | undefined {
    return this.batches[this.index]?.baseOffset;
  }

  /** False for transaction markers and aborted batches. It must be called for each batch, in order. */
  isVisible(batch: RecordBatch): boolean {
    const { abortedTransactions } = this;

    while (abortedTransactions.length > 0 && abortedTransactions.at(-1)!.firstOffset < batch.nextOffset) {
      (this.abortedProducerIds ??= new Set()).add(abortedTransactions.pop()!.producerId);
    }

    if (!batch.isControl)
      return !(
        this.abortedProducerIds &&
        batch.isTransactional &&
        this.abortedProducerIds.has(batch.producerId)
      );

    if (this.abortedProducerIds && batch.isAbortMarker) this.abortedProducerIds.delete(batch.producerId);
    return false;
  }

  private split(data: Buffer, from: bigint): void {
    const { batches } = this;
    let position = 0;

    for (let batch; batches.length < MAX_BATCHES && (batch = RecordBatch.at(data, position));) {
      const previous = batches.at(-1);

      // The CRC does not cover a batch's base offset, and a wrong one would skip records. If two batches overlap and
      // the first follows a gap, the first may be the damaged one, so it is dropped too.
      if (previous && batch.baseOffset < previous.nextOffset) {
        const followsGap = previous.baseOffset > (batches.at(-2)?.nextOffset ?? from);
        if (followsGap) batches.pop();

        throw corrupt(
          `A batch that starts at offset ${batch.baseOffset} follows one that ends at ${previous.nextOffset - 1n}.`,
        );
      }

      batches.push(batch);
      position += batch.bytes.length;
    }
  }
}
