import type { ListenerSettings } from '../settings/listener-settings.js';

/** Every unfinished record of a chunk may have to run in a small group, at the cost of a commit for each group. */
const MAX_CHUNK_SIZE = 500;

/** A chunk should last long enough that its commit costs little, and no longer. */
const SHORT_CHUNK_MS = 200;
const LONG_CHUNK_MS = 1000;

/** Several times the longest interval between the commits of the ack modes that have no `ackTimeMs`. */
const MIN_WATCH_MS = 30_000;

/**
 * Divides the records that may have caused a crash into chunks. The listener commits the end of each chunk before it
 * starts a call in it, so that another crash narrows the search to that chunk's records.
 */
export class Watch {
  /** The end of the latest chunk. */
  startedBefore: number | undefined;

  /** No record from this offset on can have caused the crash. Undefined until the high watermark is known. */
  private end: number | undefined;
  private readonly minSize: number;
  private size: number;
  private first: { readonly offset: number; readonly at: number } | undefined;
  private chunkStartedAt = -Infinity;

  constructor(
    private readonly settings: Pick<ListenerSettings, 'parallel' | 'ackCount' | 'ackTimeMs'>,
    private readonly cursor: { readonly highWatermark: bigint },
  ) {
    const { ordering, max } = settings.parallel;
    this.size = this.minSize = ordering === 'partition' ? 1 : max;
  }

  /** Whether every record that may have caused the crash is before this offset. */
  isOverAt(offset: number): boolean {
    if (this.cursor.highWatermark >= 0n) this.end ??= Number(this.cursor.highWatermark);
    return offset >= (this.end ?? Infinity);
  }

  /**
   * Begins a new chunk if calls for the offsets from `first` to `last` need one, and returns whether it did. Without
   * `fixedSize`, its size follows the speed of the calls.
   */
  extendTo(first: number, last: number, fixedSize?: number): boolean {
    const covered = this.startedBefore ?? 0;
    if (last < covered || this.isOverAt(Math.max(first, covered))) return false;

    if (fixedSize) {
      this.startedBefore = Math.max(last + 1, Math.min(first + fixedSize, this.end ?? Infinity));
      return true;
    }

    const now = performance.now();
    const elapsedMs = now - this.chunkStartedAt;

    if (elapsedMs < SHORT_CHUNK_MS) this.size = Math.min(this.size * 2, MAX_CHUNK_SIZE);
    if (elapsedMs > LONG_CHUNK_MS) this.size = Math.floor(this.size / 2);

    this.size = Math.max(this.size, this.minSize);
    this.startedBefore = Math.max(last + 1, Math.min(first + this.size, this.end ?? Infinity));
    this.first ??= { offset: first, at: now };

    if (this.isFarEnough(first - this.first.offset, now - this.first.at)) this.end = this.startedBefore;
    return true;
  }

  /** Called when the chunk has been committed, so that a slow commit does not count as slow calls. */
  onChunkCommitted(): void {
    this.chunkStartedAt = performance.now();
  }

  /**
   * Ends the watch in a long backlog, once it has gone further than the crashed process can have been ahead of its last
   * commit. If that estimate is too low, the next crash begins another watch, from a later offset.
   */
  private isFarEnough(offsets: number, elapsedMs: number): boolean {
    const { parallel, ackCount, ackTimeMs } = this.settings;
    return offsets > 2 * (parallel.maxAhead + ackCount) && elapsedMs > Math.max(MIN_WATCH_MS, 3 * ackTimeMs);
  }
}
