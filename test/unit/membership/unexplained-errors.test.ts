/** A broker's UNKNOWN_SERVER_ERROR names nothing for the user to change, so one of them ends no reader. */
import { expect, onTestFinished, test } from 'vitest';
import { KafkaApplication } from '../../../src/index.js';
import { ErrorCode } from '../../../src/protocol/error-codes.js';
import { connect, readAll, take } from '../../support/kafka.js';
import { until } from '../../support/wait.js';
import { startStage as startProxied } from '../error-codes/read-stage.js';
import { optionsFor, startStage, topic } from './stage.js';

const COMMON = ['FindCoordinator', 'Metadata'];
const POSITIONS = ['OffsetFetch', 'ListOffsets', 'Fetch'];

const READS = Object.entries({
  classic: [...COMMON, 'JoinGroup', 'SyncGroup', ...POSITIONS],
  consumer: [...COMMON, 'ConsumerGroupHeartbeat', ...POSITIONS],
  share: [...COMMON, 'ShareGroupHeartbeat', 'ShareFetch'],
}).flatMap(([protocol, apis]) => apis.map((api) => [protocol, api]));

async function failingOnce(api: string) {
  const stage = await startStage();
  await stage.send('a');
  return { ...stage, fault: stage.cluster.failNext(api, 'UNKNOWN_SERVER_ERROR') };
}

test.each(READS)('a %s loop outlasts one from %s', async (protocol, api) => {
  const { member, fault } = await failingOnce(api);
  const reader = member(protocol);

  expect(await Promise.race([reader.ended, until(() => reader.values()[0])])).toBe('a');
  expect(fault.hits).toBe(1);
});

test.each(READS)('a %s listener outlasts one from %s', async (protocol, api) => {
  const { kafka, fault } = await failingOnce(api);
  const app = new KafkaApplication(kafka);
  const values = [];
  onTestFinished(() => app.stop({ timeoutMs: 0 }));

  app.listen({ ...optionsFor(protocol), share: protocol === 'share' }, (value) => void values.push(value));
  await app.start();

  expect(await until(() => values[0])).toBe('a');
  expect(fault.hits).toBe(1);
});

test.each([...COMMON, 'InitProducerId', 'Produce', 'TxnOffsetCommit', 'EndTxn'])(
  'a transactional listener outlasts one from %s, and writes once',
  async (api) => {
    const { kafka, observer, fault } = await failingOnce(api);
    const app = new KafkaApplication(kafka);
    onTestFinished(() => app.stop({ timeoutMs: 0 }));

    app.listen({ ...optionsFor('classic'), transactional: true }, async (value, { tx }) => {
      await tx.send({ topic: 'out', value });
    });
    await app.start();

    await until(async () => (await observer.admin.listGroupOffsets('billing'))[0]?.offset === 1n);
    expect(await readAll(observer, 'out')).toMatchObject([{ value: 'a' }]);
    expect(fault.hits).toBe(1);
  },
);

test.each([...COMMON, 'InitProducerId'])('a transaction outlasts one from %s', async (api) => {
  const { kafka, fault } = await failingOnce(api);
  const producer = kafka.producer({ transactionalId: 'payments' });

  expect(await producer.transaction((tx) => tx.send({ topic, value: 'b' }))).toMatchObject({ offset: 1n });
  expect(fault.hits).toBe(1);
});

test.each(['Metadata', 'InitProducerId'])('a send outlasts one from %s', async (api) => {
  const { kafka, fault } = await failingOnce(api);

  expect(await kafka.producer().send({ topic, value: 'b' })).toMatchObject({ offset: 1n });
  expect(fault.hits).toBe(1);
});

test.each([
  ['Metadata', 'listTopics', (admin) => admin.listTopics(), [topic, 'out']],
  ['Metadata', 'describeTopics', (admin) => admin.describeTopics([topic]), [{ name: topic }]],
  ['FindCoordinator', 'listGroupOffsets', (admin) => admin.listGroupOffsets('billing'), []],
])('one from %s does not fail %s', async (api, _, call, result) => {
  const { kafka, fault } = await failingOnce(api);

  expect(await call(kafka.admin)).toMatchObject(result);
  expect(fault.hits).toBe(1);
});

test('a pattern asks again for a topic that had one', async () => {
  const stage = await startProxied();
  await stage.send('a');

  const fault = stage.fail('Metadata', 'UNKNOWN_SERVER_ERROR');
  const reader = stage.consume({ topics: undefined, topicPattern: /^ord/, metadataMaxAgeMs: 600_000 });

  await reader.untilRead('a');
  expect(reader).toMatchObject({ values: ['a'], heard: [] });
  expect(fault.hits).toBe(1);
});

test("a leader asks again for another member's topic that had one", async () => {
  const stage = await startProxied();
  await stage.kafka.admin.createTopics([{ name: 'other' }]);

  const leader = stage.consume({ topics: ['other'] });
  await leader.consumer.start();
  await stage.send('a');

  // The follower has a client of its own, so that its metadata does not reach the leader.
  let hits = 0;
  stage.edit('Metadata', ({ topics }) => {
    const orders = topics.find(({ name }) => name === 'orders');
    if (orders && hits++ < 2) orders.errorCode = ErrorCode.UNKNOWN_SERVER_ERROR;
  });

  const follower = connect({ bootstrapServers: stage.cluster.bootstrapServers }).consumer({
    ...stage.reading,
    heartbeatIntervalMs: 5,
  });

  expect(await take(follower, 1)).toMatchObject([{ value: 'a' }]);
  expect(hits).toBeGreaterThan(2);
});

test.each([{}, { transactionalId: 'payments' }])(
  'a producer with %j fails once InitProducerId keeps having one',
  async (options) => {
    const { cluster, kafka } = await startStage();
    const fault = cluster.failNext('InitProducerId', 'UNKNOWN_SERVER_ERROR', { times: Infinity });
    const producer = kafka.producer(options);
    const record = { topic, value: 'a' };
    const sending = options.transactionalId
      ? producer.transaction((tx) => tx.send(record))
      : producer.send(record);

    await expect(sending).rejects.toMatchObject({ code: 'UNKNOWN_SERVER_ERROR' });
    expect(fault.hits).toBe(4);
  },
);
