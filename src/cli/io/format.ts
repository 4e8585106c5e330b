/** Formats counts, ranges and partitions for the command's output. */
import { groupBy, type TopicPartition } from '../../client/common/topic-partition.js';

export type Range = [first: number, last: number];

/** Formats a count with its noun, as in "1 record" or "1,500 records". */
export function formatCount(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}

/** Merges consecutive numbers into ranges: 1, 2, 3, 7 becomes [1, 3] and [7, 7]. */
export function toRanges(numbers: readonly number[]): Range[] {
  const ranges: Range[] = [];

  for (const number of numbers.toSorted((a, b) => a - b)) {
    const last = ranges.at(-1);

    if (last?.[1] === number - 1) last[1] = number;
    else ranges.push([number, number]);
  }

  return ranges;
}

/** Formats numbers as in `1-3,7`. */
export function formatRanges(numbers: readonly number[]): string {
  return toRanges(numbers)
    .map(([first, last]) => (first === last ? first : `${first}-${last}`))
    .join(',');
}

/** Formats partitions as in `orders:0-2;payments:1`. */
export function formatPartitions(partitions: readonly TopicPartition[]): string {
  return [...groupBy(partitions, ({ topic }) => topic)]
    .map(([topic, items]) => `${topic}:${formatRanges(items.map(({ partition }) => partition))}`)
    .join(';');
}
