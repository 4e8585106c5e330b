/** A call about one topic does the same work however many others the client uses. Work is counted, not timed. */
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Subscription } from '../../../src/client/consumer/subscription.js';
import { ErrorCode } from '../../../src/protocol/error-codes.js';
import { connect, range } from '../../support/kafka.js';
import { KafkaProxy } from '../../support/proxy.js';
import { until } from '../../support/wait.js';
import { QUICK, startCluster } from '../error-codes/write-stage.js';

const USED = range(40).map((index) => `used-${index}`);

/** A client that has sent to many topics. `askedDuring` gives the topics that Metadata requests name meanwhile. */
async function busyClient() {
  const cluster = await startCluster({ topics: [...USED, 'next'].map((name) => ({ name })) });
  const proxy = await KafkaProxy.start(cluster.bootstrapServers);
  const kafka = connect({ ...proxy.clientOptions, ...QUICK });
  const producer = kafka.producer({ lingerMs: 0 });
  await producer.sendAll(USED.map((topic) => ({ topic, value: 'v' })));

  const askedDuring = async (work: () => Promise<unknown>) => {
    const { length } = proxy.requestsOf('Metadata');
    await work();

    const requests = proxy.requestsOf('Metadata').slice(length);
    const names = requests.flatMap((exchange) => exchange.request().topics?.map(({ name }) => name) ?? 'all');
    return [...new Set(names)];
  };

  return { cluster, proxy, kafka, producer, askedDuring };
}

function spyOn(target, method) {
  const spy = vi.spyOn(target, method);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

describe('only its own topic is fetched for', () => {
  test.each(['next', 'created-on-demand'])('a first send to %s', async (topic) => {
    const { producer, askedDuring } = await busyClient();
    expect(await askedDuring(() => producer.send({ topic, value: 'v' }))).toEqual([topic]);
  });

  test('a send to a partition that was added', async () => {
    const { cluster, producer, askedDuring } = await busyClient();
    const { admin } = connect({ bootstrapServers: cluster.bootstrapServers });
    await admin.createPartitions([{ name: 'used-1', partitions: 2 }]);

    const record = { topic: 'used-1', partition: 1, value: 'v' };
    expect(await askedDuring(() => producer.send(record))).toEqual(['used-1']);
  });

  test('a first send to a partition that has no leader yet', async () => {
    const { proxy, producer, askedDuring } = await busyClient();
    let responses = 0;

    proxy.onRequest = (exchange) => {
      if (exchange.api !== 'Metadata' || responses++ >= 2) return;
      exchange.onResponse = ({ topics }) =>
        Object.assign(topics[0].partitions[0], { leaderId: -1, errorCode: ErrorCode.LEADER_NOT_AVAILABLE });
    };

    expect(await askedDuring(() => producer.send({ topic: 'next', value: 'v' }))).toEqual(['next']);
    expect(responses).toBeGreaterThan(2);
  });

  test.each([
    ['describeTopics', (admin) => admin.describeTopics(['next'])],
    ['listOffsets', (admin) => admin.listOffsets([{ topic: 'next', at: 'end' }])],
    ['createPartitions', (admin) => admin.createPartitions([{ name: 'next', partitions: 2 }])],
    ['deleteTopics', (admin) => admin.deleteTopics(['next'])],
  ])('%s', async (_, call) => {
    const { kafka, askedDuring } = await busyClient();
    expect(await askedDuring(() => call(kafka.admin))).toEqual(['next']);
  });

  test.each(['classic', 'consumer'])('the start of a %s member', async (groupProtocol) => {
    const { kafka, askedDuring } = await busyClient();
    const consumer = kafka.consumer({ groupId: 'readers', topics: ['next'], groupProtocol });

    expect(await askedDuring(() => consumer.start())).toEqual(['next']);
  });
});

test('a first send routes no queue of another topic', async () => {
  const { kafka, producer } = await busyClient();
  const leaderOf = spyOn(kafka.cluster, 'leaderOf');

  await producer.send({ topic: 'next', value: 'v' });
  expect(new Set(leaderOf.mock.calls.map(([{ topic }]) => topic))).toEqual(new Set(['next']));
});

test.each([{ topics: USED }, { topicPattern: /^used-/ }])(
  'a consumer of many topics goes over them again only if one has changed (%#)',
  async (subscription) => {
    const { kafka } = await busyClient();
    const consumer = kafka.consumer({ groupId: 'readers', heartbeatIntervalMs: 20, ...subscription });
    await consumer.start();

    const passes = spyOn(Subscription.prototype, 'match');
    const producer = kafka.producer();
    for (const topic of ['next', 'used-1']) await producer.send({ topic, value: 'v' });
    expect(passes).not.toHaveBeenCalled();

    await kafka.admin.createPartitions([{ name: 'used-1', partitions: 2 }]);
    await until(() => consumer.assignment().length === USED.length + 1);
  },
);

test('a wait for one topic does not keep the others from being fetched', async () => {
  const { kafka, proxy } = await busyClient();
  const producer = kafka.producer({ allowAutoCreateTopics: false });
  const { length } = proxy.requestsOf('Metadata');

  const sending = producer.send({ topic: 'missing', value: 'v' });
  await until(() =>
    proxy
      .requestsOf('Metadata')
      .slice(length)
      .some((exchange) => exchange.request().topics.length > USED.length),
  );

  await kafka.admin.createTopics([{ name: 'missing' }]);
  expect(await sending).toMatchObject({ offset: 0n });
});

test('a first send does not use what an admin call learned long ago', async () => {
  const { cluster, kafka } = await busyClient();
  await kafka.admin.describeTopics(['next']);

  const { admin } = connect({ bootstrapServers: cluster.bootstrapServers });
  await admin.createPartitions([{ name: 'next', partitions: 3 }]);

  const now = performance.now.bind(performance);
  spyOn(performance, 'now').mockImplementation(() => now() + 5000);

  // The response for another topic arrives while the send waits for its own.
  const producer = kafka.producer({ partitioner: (_, { partitionCount }) => partitionCount - 1 });
  const slow = cluster.delayNext('Metadata', 50);
  const other = producer.send({ topic: 'used-1', value: 'v' });
  await slow.spent;

  expect(await producer.send({ topic: 'next', value: 'v' })).toMatchObject({ partition: 2 });
  await other;
});
