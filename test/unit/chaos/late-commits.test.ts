/** A commit that got no answer may still reach the coordinator, after its retry and after later commits. */
import { expect, test } from 'vitest';
import { KafkaApplication } from '../../../src/index.js';
import { sleep } from '../../../src/support/async.js';
import { onLoopTime } from './clock.js';
import { REQUEST_TIMEOUT_MS, Stage } from './stage.js';

const LATE_MS = 5 * REQUEST_TIMEOUT_MS;

function onStage(work: (stage: Stage) => Promise<void>) {
  return onLoopTime(async () => {
    const stage = await Stage.start(['input', 'output'], 1);

    stage.watchCommits('copier');
    await work(stage).finally(() => stage.stop());
  });
}

/** Has a listener's first commit arrive after its retry, and after the commit of one more record. */
async function overtakeCommit(stage: Stage, options) {
  const { kafka } = stage.actor('client');
  const app = new KafkaApplication(kafka);
  const producer = kafka.producer();
  const committed = () => stage.history.at(-1)?.offset;
  const fault = stage.faultInjector.delayNext('OffsetCommit', LATE_MS, {});

  app.listen({ id: 'copier', topics: 'input', autoOffsetReset: 'earliest', ...options }, () => {});
  await producer.send({ topic: 'input', value: 'first' });
  await app.start();
  await fault.spent;

  const hasArrived = sleep(LATE_MS + 1);
  await producer.send({ topic: 'input', value: 'second' });
  await stage.until('both records to be committed', () => committed() === 2);
  await hasArrived;

  return { app, committed };
}

test.each([
  { groupProtocol: 'classic' },
  { groupProtocol: 'classic', groupInstanceId: 'fixed' },
  { groupProtocol: 'consumer' },
  { groupProtocol: 'consumer', groupInstanceId: 'fixed' },
])('a commit that arrives late does not undo the offsets of a transaction, with %j', (options) =>
  onStage(async (stage) => {
    const { committed } = await overtakeCommit(stage, { ...options, transactional: true });

    expect(committed()).toBe(2);
  }),
);

test('a member that leaves makes up for a commit that arrived late', () =>
  onStage(async (stage) => {
    const { app, committed } = await overtakeCommit(stage, {});
    expect(committed()).toBeLessThan(2);

    await app.stop();
    expect(committed()).toBe(2);
  }));
