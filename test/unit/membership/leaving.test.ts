/** A member that closes must be out of its group, or the others wait for its session to end. */
import { describe, expect, test } from 'vitest';
import { until } from '../../support/wait.js';
import { groupId, optionsFor, startStage } from './stage.js';

describe.each([
  ['classic', 'LeaveGroup'],
  ['consumer', 'ConsumerGroupHeartbeat'],
  ['share', 'ShareGroupHeartbeat'],
])('a %s member leaves', (protocol, api) => {
  /** Heartbeats are rare, so that only the leave can meet the fault. */
  async function joined() {
    const stage = await startStage({
      brokerProperties: Object.fromEntries(
        ['consumer', 'share'].flatMap((type) => [
          [`group.${type}.heartbeat.interval.ms`, 300_000],
          [`group.${type}.max.heartbeat.interval.ms`, 300_000],
        ]),
      ),
    });
    const member = stage.member(protocol, protocol === 'classic' ? { heartbeatIntervalMs: 300_000 } : {});

    await stage.send('a');
    await until(() => member.values().length === 1);
    expect(await stage.members()).toHaveLength(1);
    return { ...stage, member };
  }

  test('at the new coordinator after a move', async () => {
    const { cluster, member, members } = await joined();

    await cluster.moveCoordinator({ groupId }, 3);
    await member.stop();
    expect(await members()).toEqual([]);
  });

  test('after its coordinator was killed', async () => {
    const { cluster, member, members } = await joined();

    await cluster.kill(2);
    await member.stop();
    expect(await members()).toEqual([]);
  });

  test('after its coordinator froze and was replaced', async () => {
    const { cluster, member, members } = await joined();

    await cluster.pause(2);
    await cluster.moveCoordinator({ groupId }, 3);
    await member.stop();
    await cluster.kill(2);
    expect(await members()).toEqual([]);
  });

  test.each(['COORDINATOR_LOAD_IN_PROGRESS', 'UNKNOWN_SERVER_ERROR'])('after %s', async (code) => {
    const { cluster, member, members } = await joined();
    const fault = cluster.failNext(api, code, { times: 3 });

    await member.stop();
    expect(fault.hits).toBe(3);
    expect(await members()).toEqual([]);
  });
});

test.each([
  ['classic', 'JoinGroup'],
  ['classic', 'SyncGroup'],
  ['consumer', 'ConsumerGroupHeartbeat'],
  ['share', 'ShareGroupHeartbeat'],
])('a %s member that closes during its first %s does not hold up the next', async (protocol, api) => {
  const { cluster, member, members, send } = await startStage();
  const slow = cluster.delayNext(api, 100);
  const first = member(protocol);

  await slow.spent;
  await first.stop();

  const second = member(protocol);
  await send('a');
  await until(() => second.values().length === 1);
  expect(await members()).toHaveLength(1);
});

test.each(['classic', 'consumer'])(
  'a %s member that is stuck repeats its leave until the group takes it',
  async (protocol) => {
    const { cluster, kafka, members, send } = await startStage();
    const consumer = kafka.consumer({ ...optionsFor(protocol), maxPollIntervalMs: 500 });

    await send('a');
    await consumer[Symbol.asyncIterator]().next();
    const fault = cluster.failNext(
      protocol === 'classic' ? 'LeaveGroup' : 'ConsumerGroupHeartbeat',
      'NOT_COORDINATOR',
      { times: Infinity },
    );

    await until(() => consumer.assignment().length === 0);
    const { hits } = fault;
    await until(() => fault.hits > hits + 1);
    expect(await members()).toHaveLength(1);

    fault.cancel();
    await until(async () => (await members()).length === 0);
  },
);
