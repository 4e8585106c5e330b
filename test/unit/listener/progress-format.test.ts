import { describe, expect, it } from 'vitest';
import { encodeNumbers } from '../../../src/listener/progress/exp-golomb.js';
import { decodeProgress, encodeProgress } from '../../../src/listener/progress/progress-format.js';
import type { OffsetRange, Progress } from '../../../src/listener/progress/progress.js';
import { crc32c } from '../../../src/protocol/records/crc32c.js';
import { seed } from '../../support/seed.js';

const TOPIC_ID = 'q1Sh-9_ISia_zwGINzRvyQ';
const LABEL = 'orders-0';
const ROOM = 4096 - 'klamm:partitions=1000;klamm:progress='.length;

/** The example of docs/commit-metadata.md. Stored text must stay readable, so never change it. */
const EXAMPLE_TEXT = '1,100,q1Sh-9_ISia_zwGINzRvyQ,oAPoFSAD562AAAAAADRjC4oAE,d871d6cb';
const EXAMPLE: Progress = {
  offset: 100,
  logId: TOPIC_ID,
  epochs: [{ from: 100, to: 2100, epoch: 3 }],
  finished: [{ from: 101, to: 2100 }],
  failed: [{ from: 100, to: 101, failures: 2, firstFailedAt: 1_800_000_000_000 }],
  marks: undefined,
};

const MARKS = {
  runId: 2 ** 32 + 5,
  isInUse: true,
  isWatched: true,
  startedBefore: 140,
  groupsBefore: 130,
  suspectsBefore: 120,
  runningAlone: 100,
  counts: [
    { offset: 100, crashes: 1 },
    { offset: 117, crashes: 2 },
  ],
};

function randomFrom(state: number) {
  return () => (state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32;
}

/** Progress in which each of `count` records, `stride` offsets apart, is finished by chance. */
function scattered(random: () => number, count: number, chance: number, stride = 1): Progress {
  const offset = Math.floor(random() * 2 ** 45);
  const finished: OffsetRange[] = [];

  for (let at = offset + stride; at < offset + count * stride; at += stride) {
    if (random() >= chance) continue;
    finished.push({
      from: finished.at(-1)?.to === at ? finished.pop()!.from : at - stride + 1,
      to: at + stride,
    });
  }

  return {
    ...EXAMPLE,
    offset,
    epochs: [{ from: offset, to: offset + count * stride, epoch: 0 }],
    finished,
    failed: [],
  };
}

const roundTrip = (progress: Progress, maxLength = ROOM) =>
  decodeProgress(encodeProgress(progress, LABEL, maxLength), LABEL, BigInt(progress.offset));

const withChecksum = (text: string) =>
  text +
  (crc32c(Buffer.from(`${LABEL},${text}`), 0, LABEL.length + 1 + text.length) >>> 0)
    .toString(16)
    .padStart(8, '0');

describe('the format of commit metadata', () => {
  it('is what the manual shows', () => {
    expect(encodeProgress(EXAMPLE, LABEL, ROOM)).toBe(EXAMPLE_TEXT);
    expect(decodeProgress(EXAMPLE_TEXT, LABEL, 100n)).toEqual(EXAMPLE);
  });

  it('keeps crash marks, a fingerprint, an unknown epoch, and failure times in any order', () => {
    const progress = {
      ...EXAMPLE,
      logId: '@1800000000000',
      epochs: [
        { from: 100, to: 110, epoch: -1 },
        { from: 110, to: 2100, epoch: 2 ** 31 - 1 },
      ],
      failed: [1_800_000_000_000, 0, 5].map((firstFailedAt, at) => ({
        from: 100 + at,
        to: 101 + at,
        failures: 1,
        firstFailedAt,
      })),
      marks: MARKS,
    };

    expect(roundTrip(progress)).toEqual(progress);
  });

  it.each([1, 2])('holds 10,000 records, %i offsets apart, of which a random half are finished', (stride) => {
    const progress = scattered(randomFrom(seed), 10_000, 0.5, stride);
    expect(roundTrip(progress)).toEqual(progress);
  });

  it('leaves out the highest offsets when it has too little room, and never adds one', () => {
    const random = randomFrom(seed);

    for (let round = 0; round < 200; round++) {
      const progress = scattered(random, 1 + random() * 3000, random(), 1 + Math.floor(random() * 3));
      const maxLength = Math.floor(random() * 600);
      const text = encodeProgress(progress, LABEL, maxLength);
      const kept = text ? decodeProgress(text, LABEL, BigInt(progress.offset))!.finished : [];

      expect(text.length).toBeLessThanOrEqual(maxLength);
      expect(kept).toEqual(progress.finished.slice(0, kept.length));

      const isCut = kept.length > 0 && kept.length < progress.finished.length;
      expect(isCut ? maxLength - text.length : 0).toBeLessThan(10);
    }
  });

  it('keeps the crash marks and the finished offsets when thousands of records have failed', () => {
    const finished = Array.from({ length: 3000 }, (_, at) => ({ from: 101 + 2 * at, to: 102 + 2 * at }));
    const failed = finished.map(({ from }, at) => ({
      from: from - 1,
      to: from,
      failures: 3,
      firstFailedAt: 1e12 + at,
    }));
    const kept = roundTrip({ ...EXAMPLE, finished, failed, marks: MARKS })!;

    expect(kept).toMatchObject({ finished, marks: MARKS });
    expect(kept.failed.length).toBeGreaterThan(500);
    expect(kept.failed).toEqual(failed.slice(0, kept.failed.length));
  });

  it('gives finished offsets the room before failed attempts', () => {
    const finished = Array.from({ length: 5000 }, (_, at) => ({ from: 101 + 2 * at, to: 102 + 2 * at }));
    const failed = finished.map(({ from }) => ({
      from: from - 1,
      to: from,
      failures: 1,
      firstFailedAt: 1e12,
    }));

    expect(roundTrip({ ...EXAMPLE, finished, failed })!.finished).toEqual(finished);
  });

  it('takes as much room for a partition in use as for a suspect that runs alone', () => {
    const named = { ...EXAMPLE, finished: [], failed: [], marks: MARKS };
    const inUse = { ...named, epochs: [], marks: { runId: MARKS.runId, isInUse: true, counts: [] } };

    expect(encodeProgress(inUse as never, LABEL, ROOM)).toHaveLength(
      encodeProgress(named, LABEL, ROOM).length,
    );
  });

  it.each(['orders-1', 'refunds-0'])('is ignored if it was copied to %s', (label) => {
    expect(decodeProgress(EXAMPLE_TEXT, label, 100n)).toBeUndefined();
  });

  it('is ignored with any one character changed, or cut short anywhere', () => {
    for (let at = 0; at < EXAMPLE_TEXT.length; at++) {
      const other = EXAMPLE_TEXT[at] === '1' ? '2' : '1';

      expect(
        decodeProgress(EXAMPLE_TEXT.slice(0, at) + other + EXAMPLE_TEXT.slice(at + 1), LABEL, 100n),
      ).toBeUndefined();
      expect(decodeProgress(EXAMPLE_TEXT.slice(0, at), LABEL, 100n)).toBeUndefined();
    }
  });

  it.each([
    ['belongs to another offset', EXAMPLE_TEXT, 99n],
    ['has a newer version', withChecksum(`2${EXAMPLE_TEXT.slice(1, -8)}`), 100n],
    ['counts more items than it has', withChecksum(`1,100,,${encodeNumbers([0, 2 ** 50, 1, 1])},`), 100n],
    ['has a number that is too large', withChecksum(`1,100,,${'A'.repeat(20)}${'_'.repeat(30)},`), 100n],
    ['is longer than klamm writes', withChecksum(`1,100,,${'_'.repeat(30_000)},`), 100n],
  ])('is ignored if it %s', (_, text, committed) => {
    expect(decodeProgress(text, LABEL, committed)).toBeUndefined();
  });
});
