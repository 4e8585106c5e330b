import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { untilShared } from '../../support/consumers.js';
import { startStage, topic } from './stage.js';

test("a user's cooperative assignor cannot move a partition before its owner has revoked it", async () => {
  const { member, logger } = await startStage({ partitions: 2 });
  const owners = new Map();
  const overlaps = [];

  /** Deals the partitions out with no regard to who has them. */
  const hasty = {
    name: 'hasty',
    cooperative: true,
    assign: ({ members }) => {
      const ids = members.map(({ memberId }) => memberId).sort();
      const shareOf = (at) => [0, 1].filter((partition) => partition % ids.length === at);
      return new Map(ids.map((id, at) => [id, shareOf(at).map((partition) => ({ topic, partition }))]));
    },
  };

  const join = (name) =>
    member('classic', {
      assignors: [hasty],
      onPartitionsAssigned: (partitions) => {
        for (const { partition } of partitions) {
          if (owners.has(partition)) overlaps.push(partition);
          owners.set(partition, name);
        }
      },
      // It is slow, so that a new owner which did not wait for it would be seen.
      onPartitionsRevoked: async (partitions) => {
        await sleep(100);
        for (const { partition } of partitions) owners.delete(partition);
      },
    });

  const first = join('first');
  await untilShared([first], [2]);
  await untilShared([first, join('second')], [1, 1]);

  expect(overlaps).toEqual([]);
  expect(logger.lines.filter(({ level }) => level === 'warn')).toMatchObject([
    {
      message: expect.stringMatching(/assignor "hasty" moved orders-\d while another member still owned it/),
    },
  ]);
});
