import { describe, expect, it } from 'vitest';
import { CommitState } from '../../../src/client/consumer/commit-state.js';
import { problemsOf } from '../../../src/listener/dispatch/problems.js';
import { PartitionProgress } from '../../../src/listener/progress/partition-progress.js';
import { Scheduler } from '../../../src/listener/scheduling/scheduler.js';

const LIMITS = { max: 20, ordering: 'key', maxAhead: 1000, maxAheadBytes: 1e6, rememberFinished: true };

/** A lane that has read offsets 0 to 99 under leader epoch 0, and has finished all but `unfinished`. */
function laneWith(unfinished: number[]) {
  const cursor = {
    label: 't-0',
    topicId: 'q1Sh-9_ISia_zwGINzRvyQ',
    commitState: new CommitState(),
    isOpen: true,
    version: 0,
    position: { offset: 0n, leaderEpoch: 0 } as { offset: bigint; leaderEpoch: number } | undefined,
    prepareNext: () => cursor.position !== undefined,
    next() {
      const { offset, leaderEpoch } = cursor.position!;

      cursor.position = { offset: offset + 1n, leaderEpoch };
      return { offset, leaderEpoch, headers: { byteLength: 0 } };
    },
  };

  const lane = new Scheduler(LIMITS as never, undefined, {} as never).open(cursor as never);
  const progress = (lane.observer = new PartitionProgress(lane, true));

  function read(count: number) {
    for (let left = count; left > 0 && lane.hasRecord(); left--) {
      const entry = lane.take();
      if (entry.raw.leaderEpoch > 0 || !unfinished.includes(Number(entry.raw.offset))) lane.remove(entry);
    }
  }

  function moveTo(offset: bigint | undefined) {
    cursor.version++;
    cursor.commitState.onSeek('client', true);
    cursor.position = offset === undefined ? undefined : { offset, leaderEpoch: 1 };
  }

  read(100);
  return { lane, progress, read, moveTo, problems: () => problemsOf(lane).map(({ code }) => code) };
}

describe('a lane whose cursor the client has moved', () => {
  it.each([
    ['forward', 150],
    ['back, but not as far as its unfinished record', 50],
  ])('goes on after a move %s', (_, offset) => {
    const { lane, progress, read, moveTo, problems } = laneWith([10]);

    moveTo(BigInt(offset));
    read(5);

    expect(problems()).toEqual([]);
    expect(lane.firstUnfinished!.offset).toBe(10n);
    expect(progress.at(10)).toMatchObject({
      finished: [{ from: 11, to: offset + 5 }],
      epochs: [
        { from: 10, to: offset, epoch: 0 },
        { from: offset, to: offset + 5, epoch: 1 },
      ],
    });
  });

  it('waits for the truncated records only, and reports that', () => {
    const { lane, progress, moveTo, problems } = laneWith([10, 50]);

    moveTo(undefined);
    expect(lane.hasRecord()).toBe(false);

    moveTo(50n);
    expect(lane.hasRecord()).toBe(false);
    expect(progress.at(10)).toBeUndefined();
    expect(problems()).toEqual(['WAITING_FOR_TRUNCATED_RECORDS']);

    lane.remove(lane.firstEntry!.next!);
    expect(lane.hasRecord()).toBe(true);
    expect(problems()).toEqual([]);
  });
});
