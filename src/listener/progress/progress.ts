/**
 * The contents of a listener's commit metadata. Offsets are numbers here, because a commit may cover thousands of them
 * and arithmetic on bigints is slow.
 */

/** The offsets from `from` up to, but not including, `to`. A list of ranges is sorted, and has no overlaps. */
export interface OffsetRange {
  readonly from: number;
  readonly to: number;
}

/** Records that were written under the same leader epoch. */
export interface EpochRange extends OffsetRange {
  readonly epoch: number;
}

/** Unfinished records with the same failed attempts, such as those of one batch. */
export interface FailureRange extends OffsetRange {
  readonly failures: number;
  /** Epoch milliseconds, or 0 if unknown. */
  readonly firstFailedAt: number;
}

/** A record during whose calls the process has ended. */
export interface CrashCount {
  readonly offset: number;
  readonly crashes: number;
}

/** What a listener with `maxCrashes` stores, so that a partition's next owner can tell which record caused a crash. */
export interface CrashMarks {
  /** A random number for the run of the listener. A run that finds its own marks has not crashed. */
  readonly runId: number;
  /** Whether calls may be running. A graceful stop or revocation clears it. */
  readonly isInUse: boolean;
  /** Whether there has been a crash, and the listener has not yet passed the records that may have caused it. */
  readonly isWatched: boolean;
  /** The end of the offsets whose calls may be running, while the partition is watched. */
  readonly startedBefore: number | undefined;
  /** The unfinished records before this offset start in small groups, each of which is a chunk. */
  readonly groupsBefore: number | undefined;
  /** The unfinished records before this offset are suspects, which run alone. */
  readonly suspectsBefore: number | undefined;
  /** The offset of the suspect that is running alone. */
  readonly runningAlone: number | undefined;
  /** Sorted by offset. */
  readonly counts: readonly CrashCount[];
}

/** The state of a partition's records at and above its committed offset. */
export interface Progress {
  /** The committed offset. */
  readonly offset: number;
  /**
   * Tells the log from that of a recreated topic. It is the topic id or, on a broker without topic ids, `@` and the
   * timestamp of the record at `offset`. It is empty if neither is known.
   */
  readonly logId: string;
  /** Without gaps, from `offset` up to the last record that another field refers to. */
  readonly epochs: readonly EpochRange[];
  readonly finished: readonly OffsetRange[];
  readonly failed: readonly FailureRange[];
  readonly marks: CrashMarks | undefined;
}

/** Returns the parts of the ranges that lie between `from` and `to`. */
export function clip<Range extends OffsetRange>(
  ranges: readonly Range[],
  from: number,
  to = Infinity,
): Range[] {
  if (from >= to) return [];

  return ranges
    .filter((range) => range.to > from && range.from < to)
    .map((range) =>
      range.from >= from && range.to <= to
        ? range
        : { ...range, from: Math.max(range.from, from), to: Math.min(range.to, to) },
    );
}

/** Finds the range that contains an offset, by binary search. */
export function rangeAt<Range extends OffsetRange>(
  ranges: readonly Range[],
  offset: number,
): Range | undefined {
  let low = 0;
  let high = ranges.length;

  while (low < high) {
    const middle = (low + high) >>> 1;
    const range = ranges[middle]!;

    if (offset < range.from) high = middle;
    else if (offset >= range.to) low = middle + 1;
    else return range;
  }

  return undefined;
}

/** Concatenates two lists, and merges the ranges where they meet if those touch and `isAlike` accepts them. */
export function join<Range extends OffsetRange>(
  lower: readonly Range[],
  upper: readonly Range[],
  isAlike: (a: Range, b: Range) => boolean = () => true,
): Range[] {
  const last = lower.at(-1);
  const [next] = upper;
  if (!last || last.to !== next?.from || !isAlike(last, next)) return [...lower, ...upper];

  return [...lower.slice(0, -1), { ...last, to: next.to }, ...upper.slice(1)];
}

/** The offset after the last record that the progress makes a statement about. */
export function endOfRecords({
  offset,
  finished,
  failed,
  marks,
}: Omit<Progress, 'epochs' | 'logId'>): number {
  return Math.max(
    offset,
    finished.at(-1)?.to ?? 0,
    failed.at(-1)?.to ?? 0,
    (marks?.counts.at(-1)?.offset ?? -1) + 1,
    (marks?.runningAlone ?? -1) + 1,
  );
}
