/** The stored format of `Progress`, which docs/commit-metadata.md specifies. A change needs a new version. */
import { MAX_METADATA_LENGTH } from '../../client/consumer/commit-metadata.js';
import { crc32c } from '../../protocol/records/crc32c.js';
import { bitLengthOf, BITS_PER_CHARACTER, encodeNumbers, NumberReader } from './exp-golomb.js';
import type { CrashMarks, FailureRange, OffsetRange, Progress } from './progress.js';

const VERSION = 1;
const LAYOUT = new RegExp(`^(${VERSION},(\\d{1,16}),([\\w-]{22}|@-?\\d{1,16}|),([\\w-]+),)([0-9a-f]{8})$`);
const CHECKSUM_LENGTH = 8;
const ZERO_BITS = 'A';

/** Leaves room to add distances to an offset without losing precision. */
const MAX_OFFSET = 2 ** 52;

const HAS_MARKS = 1;
const IS_IN_USE = 2;
const IS_WATCHED = 4;

/**
 * The marks of a partition in use are padded to the length that they reach while a suspect runs alone. A broker that has
 * too little room then refuses them at the start, and not in the middle of every search.
 */
const MIN_BODY_LENGTH_IN_USE = 32;

/**
 * Returns at most `maxLength` characters for the partition with this label. If the progress does not fit, its failed
 * attempts are left out first, and then its highest finished offsets, which `onCut` is told. The text is empty if nothing
 * fits.
 */
export function encodeProgress(
  progress: Progress,
  label: string,
  maxLength: number,
  onCut?: () => void,
): string {
  const { offset, logId, epochs, marks } = progress;
  if (offset > MAX_OFFSET) return '';

  const header = `${VERSION},${offset},${logId},`;
  const fixed = [
    ...marksToNumbers(marks, offset),
    epochs.length,
    ...epochs.flatMap(({ from, to, epoch }) => [to - from - 1, epoch + 1]),
  ];

  const room = (maxLength - header.length - 1 - CHECKSUM_LENGTH) * BITS_PER_CHARACTER - bitLengthOf(fixed);
  const finishedItems = progress.finished.map((range, at, all) => rangeToNumbers(range, all[at - 1], offset));
  const failedItems = progress.failed.map((range, at, all) => failuresToNumbers(range, all[at - 1], offset));

  const finished = listWithin(finishedItems, room - bitLengthOf([0]));
  const failed = listWithin(failedItems, room - bitLengthOf(finished));

  if (finished[0]! < finishedItems.length) onCut?.();
  if (!marks && finished[0] === 0 && failed[0] === 0) return '';

  const body = encodeNumbers([...fixed, ...finished, ...failed]);
  const text = `${header}${marks?.isInUse ? body.padEnd(MIN_BODY_LENGTH_IN_USE, ZERO_BITS) : body},`;
  return text.length + CHECKSUM_LENGTH <= maxLength ? text + checksumOf(label, text) : '';
}

/** Returns undefined for text that is damaged, has another version, or belongs to another partition or offset. */
export function decodeProgress(text: string, label: string, committed: bigint): Progress | undefined {
  const match = text.length <= MAX_METADATA_LENGTH && LAYOUT.exec(text);
  if (!match) return undefined;

  const [checked, offset, logId, body, checksum] = match.slice(1) as [string, string, string, string, string];
  if (checksum !== checksumOf(label, checked) || BigInt(offset) !== committed || committed > MAX_OFFSET)
    return undefined;

  try {
    return { offset: Number(offset), logId, ...readBody(new NumberReader(body), Number(offset)) };
  } catch {
    return undefined;
  }
}

function marksToNumbers(marks: CrashMarks | undefined, offset: number): number[] {
  if (!marks) return [0];

  const { runId, isInUse, isWatched, startedBefore, groupsBefore, suspectsBefore, runningAlone, counts } =
    marks;

  return [
    HAS_MARKS | (isInUse ? IS_IN_USE : 0) | (isWatched ? IS_WATCHED : 0),
    runId,
    ...[startedBefore, groupsBefore, suspectsBefore, runningAlone].map((at) =>
      at === undefined ? 0 : at - offset + 1,
    ),
    counts.length,
    ...counts.flatMap((count, at) => [count.offset - (counts[at - 1]?.offset ?? offset), count.crashes]),
  ];
}

function rangeToNumbers(
  { from, to }: OffsetRange,
  previous: OffsetRange | undefined,
  offset: number,
): number[] {
  return [from - (previous?.to ?? offset), to - from - 1];
}

function failuresToNumbers(
  range: FailureRange,
  previous: FailureRange | undefined,
  offset: number,
): number[] {
  const elapsed = range.firstFailedAt - (previous?.firstFailedAt ?? 0);
  return [
    ...rangeToNumbers(range, previous, offset),
    range.failures,
    elapsed < 0 ? -2 * elapsed - 1 : 2 * elapsed,
  ];
}

/** Returns a count, followed by the numbers of as many leading items as fit into `maxBits` with it. */
function listWithin(items: readonly number[][], maxBits: number): number[] {
  let bits = 0;
  let count = 0;

  for (const item of items) {
    bits += bitLengthOf(item);
    if (bits + bitLengthOf([count + 1]) > maxBits) break;
    count++;
  }

  return [count, ...items.slice(0, count).flat()];
}

function readBody(reader: NumberReader, offset: number): Omit<Progress, 'offset' | 'logId'> {
  const rangeFrom = (from: number): OffsetRange => ({ from, to: from + reader.next() + 1 });
  const rangeAfter = (previous?: OffsetRange): OffsetRange =>
    rangeFrom((previous?.to ?? offset) + reader.next());

  return {
    marks: readMarks(reader, offset),
    epochs: readList(reader, (previous) => ({
      ...rangeFrom(previous?.to ?? offset),
      epoch: reader.next() - 1,
    })),
    finished: readList(reader, rangeAfter),
    failed: readList(reader, (previous) => ({
      ...rangeAfter(previous),
      failures: reader.next(),
      firstFailedAt: (previous?.firstFailedAt ?? 0) + toSigned(reader.next()),
    })),
  };
}

function readMarks(reader: NumberReader, offset: number): CrashMarks | undefined {
  const flags = reader.next();
  if (!(flags & HAS_MARKS)) return undefined;

  const readOffset = (): number | undefined => {
    const distance = reader.next();
    return distance === 0 ? undefined : offset + distance - 1;
  };

  return {
    isInUse: (flags & IS_IN_USE) !== 0,
    isWatched: (flags & IS_WATCHED) !== 0,
    runId: reader.next(),
    startedBefore: readOffset(),
    groupsBefore: readOffset(),
    suspectsBefore: readOffset(),
    runningAlone: readOffset(),
    counts: readList(reader, (previous) => ({
      offset: (previous?.offset ?? offset) + reader.next(),
      crashes: reader.next(),
    })),
  };
}

/** A false count cannot make this slow: each item takes at least one bit, and the reader throws at the end. */
function readList<Item>(reader: NumberReader, readItem: (previous: Item | undefined) => Item): Item[] {
  const items: Item[] = [];

  for (let left = reader.next(); left > 0; left--) items.push(readItem(items.at(-1)));
  return items;
}

function toSigned(zigzag: number): number {
  return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
}

/** It covers the partition's label, so that metadata which a tool has copied to another partition is ignored. */
function checksumOf(label: string, text: string): string {
  const bytes = Buffer.from(`${label},${text}`, 'latin1');
  const checksum = crc32c(bytes, 0, bytes.length) >>> 0;
  return checksum.toString(16).padStart(CHECKSUM_LENGTH, '0');
}
