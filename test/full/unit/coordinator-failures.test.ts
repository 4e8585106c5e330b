import { describe, expect, onTestFinished, test } from 'vitest';
import { readAll } from '../../support/kafka.js';
import { KafkaApplication } from '../../../src/index.js';
import { until } from '../../support/wait.js';
import { groupId, optionsFor, startStage } from '../../unit/membership/stage.js';

const FOR_EVER_MS = 600_000;

describe.each([
  ['classic', undefined],
  ['classic', 'one'],
  ['consumer', undefined],
  ['consumer', 'one'],
])('a transactional listener (%s, instance id %s)', (protocol, groupInstanceId) => {
  test.each(['OffsetCommit', 'TxnOffsetCommit'])(
    'carries on when its coordinator dies during %s',
    async (api) => {
      const { cluster, kafka, observer, send } = await startStage();
      const app = new KafkaApplication(kafka);
      onTestFinished(() => app.stop({ timeoutMs: 0 }));

      // Under 'latest' the starting offset is stored by a plain commit.
      const commit = cluster.delayNext(api, FOR_EVER_MS);
      const listener = app.listen(
        { ...optionsFor(protocol), groupInstanceId, autoOffsetReset: 'latest', transactional: true },
        async (value, { tx }) => {
          await tx.send({ topic: 'out', value });
        },
      );

      const starting = app.start();
      if (api === 'TxnOffsetCommit') await starting.then(() => send('a'));
      await commit.spent;

      // The first attempts to leave or join find the new coordinator still loading.
      await cluster.kill(2);
      for (const next of ['LeaveGroup', 'ConsumerGroupHeartbeat'])
        cluster.failNext(next, 'COORDINATOR_LOAD_IN_PROGRESS', { times: 20 });

      const committed = async () => (await observer.admin.listGroupOffsets(groupId))[0]?.offset;
      if (api === 'OffsetCommit') await starting.then(() => send('a'));
      await send('b');

      await until(async () => (await committed()) === 2n);
      expect((await readAll(observer, 'out')).map(({ value }) => value)).toEqual(['a', 'b']);
      await until(() => listener.health().healthy);
    },
  );
});

describe('a coordinator that stops responding', () => {
  test('during SyncGroup is given up after requestTimeoutMs', async () => {
    const { cluster, member, send } = await startStage({ client: { requestTimeoutMs: 500 } });
    const sync = cluster.delayNext('SyncGroup', FOR_EVER_MS);
    const reader = member('classic');

    await send('a');
    await until(() => reader.values().length === 1);
    expect(sync.hits).toBe(1);
  });

  test.each([
    ['classic', 'JoinGroup'],
    ['classic', 'SyncGroup'],
    ['classic', 'OffsetFetch'],
    ['consumer', 'ConsumerGroupHeartbeat'],
    ['share', 'ShareGroupHeartbeat'],
  ])('is left once another has its role: %s, during %s', async (protocol, api) => {
    const { cluster, member, send } = await startStage({ client: { requestTimeoutMs: FOR_EVER_MS } });
    const request = cluster.delayNext(api, FOR_EVER_MS);
    const reader = member(protocol);

    await request.spent;
    await cluster.moveCoordinator({ groupId }, 3);
    await send('a');

    await until(() => reader.values().length === 1);
    expect(reader.consumer.health().healthy).toBe(true);
  });
});

test('a leader sends heartbeats while it works out the assignment', async () => {
  const { cluster, member } = await startStage();
  const joining = cluster.delayNext('JoinGroup', 50);
  member('classic');

  await joining.spent;
  const metadata = cluster.delayNext('Metadata', FOR_EVER_MS);
  const syncs = cluster.delayNext('SyncGroup', 0);

  await cluster.delayNext('Heartbeat', 0, { times: 3 }).spent;
  expect([metadata.hits, syncs.hits]).toEqual([1, 0]);
});
