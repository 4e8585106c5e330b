/** What only an old cluster has: a controller among the brokers, and records from before Kafka 0.11. */
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type Kafka, serdes } from '../../src/index.js';
import { AlterConfigs } from '../../src/protocol/apis/index.js';
import { EmbeddedKafka } from '../../src/testing/index.js';
import { drain, failureOf } from '../support/admin.js';
import { connect, createTopic, range, read, take, uniqueName } from '../support/kafka.js';
import { until } from '../support/wait.js';

const FORMAT = 'message.format.version';

let cluster: EmbeddedKafka;

beforeAll(async () => {
  cluster = await EmbeddedKafka.start({
    engine: 'apache',
    version: '2.1.0',
    brokers: 2,
    brokerProperties: { 'auto.create.topics.enable': false },
  });
});

afterAll(() => cluster?.stop());

const connectToCluster = () => connect({ bootstrapServers: cluster.bootstrapServers });

/** The broker converts what it is sent to the topic's format, so the log holds real old records. */
async function write(kafka: Kafka, topic: string, values: string[], compressionType = 'none') {
  const producer = kafka.producer({ enableIdempotence: false, compressionType });
  await producer.sendAll(values.map((value) => ({ topic, value })));
  await producer.close();
}

/** Raises the topic's format, and gives the offset of one record that is written in the new one. */
async function upgrade(kafka: Kafka, topic: string, value: string) {
  // Kafka 2.1 has only the API that replaces all of a topic's configs, which the admin does not offer.
  const resources = [{ resourceType: 2, resourceName: topic, configs: [{ name: FORMAT, value: '2.1' }] }];
  const connection = await kafka.cluster.anyBroker.connection();
  await connection.send(AlterConfigs, { resources, validateOnly: false });

  // The leader refuses idempotent writes until it has heard of the change.
  const { offset } = await until(async () => {
    await using producer = kafka.producer();
    return await producer.send({ topic, value }).catch(() => undefined);
  });

  return offset;
}

describe.each([
  { format: '0.10.0', name: 'message format v1' },
  { format: '0.9.0', name: 'message format v0' },
])('a topic in format $format', ({ format, name }) => {
  const createOldTopic = (kafka: Kafka) => createTopic(kafka, { configs: { [FORMAT]: format } });

  const refusalAt = (topic: string, offset: bigint) => ({
    name: 'UnreadableRecordError',
    code: 'UNSUPPORTED_MESSAGE_FORMAT',
    message: expect.stringContaining(name),
    topic,
    offset,
  });

  test.each(['none', 'gzip', 'snappy'])(
    'is refused by name and never misread, with compression %s',
    async (codec) => {
      const kafka = connectToCluster();
      const topic = await createOldTopic(kafka);
      await write(kafka, topic, ['', 'b', 'c'.repeat(500)], codec);

      for (const offset of [0n, 1n, 2n]) {
        const { records, ended } = drain(
          kafka.consumer({ topicPartitions: [{ topic, partition: 0, offset }] }),
        );

        expect(await ended).toMatchObject(refusalAt(topic, offset));
        expect(records).toEqual([]);
      }
    },
  );

  test.each(['none', 'gzip'])('can be read from its newer records on, with compression %s', async (codec) => {
    const kafka = connectToCluster();
    const topic = await createOldTopic(kafka);
    await write(kafka, topic, range(3).map(String), codec);
    expect(await upgrade(kafka, topic, 'new')).toBe(3n);

    const consumer = kafka.consumer({
      topicPartitions: [{ topic, offset: 'beginning' }],
      value: serdes.string,
    });
    expect(await failureOf(take(consumer, 1))).toMatchObject(refusalAt(topic, 0n));

    consumer.seek({ topic, partition: 0, offset: 3n });
    expect(await take(consumer, 1)).toMatchObject([{ offset: 3n, value: 'new' }]);
  });

  test('is never committed past, and holds up no other topic', async () => {
    const kafka = connectToCluster();
    const [old, modern, groupId] = [await createOldTopic(kafka), await createTopic(kafka), uniqueName()];
    const errors: unknown[] = [];
    await write(kafka, old, ['old']);

    const consumer = kafka.consumer({
      groupId,
      topics: [old, modern],
      autoOffsetReset: 'earliest',
      onError: (error) => errors.push(error),
    });

    const { records } = drain(consumer);
    expect(await until(() => errors[0])).toMatchObject(refusalAt(old, 0n));

    await write(kafka, modern, ['modern']);
    await until(() => records.length > 0);
    await consumer.close();

    const moved = (await kafka.admin.listGroupOffsets(groupId)).filter(({ offset }) => offset > 0n);
    expect(records).toMatchObject([{ topic: modern }]);
    expect(moved).toMatchObject([{ topic: modern, offset: 1n }]);
  });

  test('refuses an idempotent write clearly, and the producer carries on elsewhere', async () => {
    const kafka = connectToCluster();
    const [old, modern] = await Promise.all([createOldTopic(kafka), createTopic(kafka)]);
    const producer = kafka.producer();

    expect(await failureOf(producer.send({ topic: old, value: 'v' }))).toMatchObject({
      code: 'UNSUPPORTED_FOR_MESSAGE_FORMAT',
      outcome: 'not-written',
      message: expect.stringContaining(FORMAT),
    });
    expect(await kafka.admin.listOffsets([{ topic: old, at: 'end' }])).toMatchObject([{ offset: 0n }]);

    await producer.send({ topic: modern, value: 'v' });
    expect(await read(kafka, modern, 1)).toMatchObject([{ value: 'v' }]);
  });
});

test('a search by time is refused on a topic whose format has no timestamps', async () => {
  const kafka = connectToCluster();
  const topic = await createTopic(kafka, { configs: { [FORMAT]: '0.9.0' } });
  await write(kafka, topic, ['old']);

  const search = kafka.admin.listOffsets([{ topic, at: { timestamp: 0 } }]);
  await expect(search).rejects.toMatchObject({ code: 'UNSUPPORTED_FOR_MESSAGE_FORMAT' });
});

test('the admin follows the controller to another broker', async () => {
  const kafka = connectToCluster();
  const { controllerId } = await kafka.admin.describeCluster();
  await createTopic(kafka);
  await cluster.shutdown(controllerId!);

  const survivor = 3 - controllerId!;
  const [topic] = await kafka.admin.createTopics([{ name: uniqueName(), replicas: [[survivor]] }]);

  expect(topic).toMatchObject({ id: null, partitions: [{ leader: survivor }] });
  expect(await kafka.admin.describeCluster()).toMatchObject({ controllerId: survivor });
});
