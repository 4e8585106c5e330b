/** Topics with numbered records, consumers that run in the background, and what their groups have stored. */
import { inject } from 'vitest';
import { Coordinator } from '../../src/client/cluster/coordinator.js';
import { ConnectionPool } from '../../src/client/cluster/pool.js';
import { fetchOffsets } from '../../src/client/group/offsets.js';
import { labelOf } from '../../src/client/common/topic-partition.js';
import { type Kafka, serdes } from '../../src/index.js';
import { connect, createTopic, range, uniqueName } from './kafka.js';
import { KafkaProxy } from './proxy.js';
import { until } from './wait.js';

/** The values `from`, `from + 1` and so on, as text. */
export function numbers(count: number, from = 0) {
  return range(count).map((index) => String(from + index));
}

export function inOrder(values: string[]) {
  return values.toSorted((a, b) => Number(a) - Number(b));
}

export function valuesOf(records: { value }[]) {
  return records.map(({ value }) => value);
}

/** Deals `values` to the partitions in turn. */
export async function write(
  kafka: Kafka,
  topic: string,
  values: string[],
  { partitions = 1, ...options } = {},
) {
  const producer = kafka.producer(options);
  await producer.sendAll(values.map((value, index) => ({ topic, partition: index % partitions, value })));
  await producer.close();
}

/** A new topic with `count` numbered records, and a new group that reads it as text from the beginning. */
export async function scene({ count = 0, partitions = 1, kafka = connect(), ...topicOptions } = {}) {
  const topic = await createTopic(
    kafka,
    topicOptions.replicas ? { ...topicOptions, partitions: undefined } : { ...topicOptions, partitions },
  );
  const groupId = uniqueName('group');
  await write(kafka, topic, numbers(count), { partitions });

  const consumer = (options = {}, client: Kafka = kafka) =>
    client.consumer({
      groupId,
      topics: options.topicPattern || options.topicPartitions ? undefined : [topic],
      autoOffsetReset: 'earliest',
      value: serdes.string,
      fetchMaxWaitMs: 100,
      heartbeatIntervalMs: options.groupProtocol === 'consumer' ? undefined : 100,
      ...options,
    });

  return {
    kafka: kafka as Kafka,
    topic,
    groupId,
    consumer,
    /** A member whose loop runs in the background. */
    member: ({ body, ...options } = {}, client?: Kafka) => run(consumer(options, client), body),
    write: (values: string[]) => write(kafka, topic, values, { partitions }),
    /** The group's offset in each partition. A transaction's offsets show only some time after it has committed. */
    committed: async ({ requireStable = false } = {}) => {
      const asked = range(partitions).map((partition) => ({ topic, partition }));

      const { offsets } = await until(async () => {
        const fetched = await withCoordinator(kafka, groupId, (coordinator) =>
          fetchOffsets(coordinator, groupId, asked, { requireStable }),
        );
        return (!requireStable || fetched.errors.size === 0) && fetched;
      });

      return asked.map((partition) => offsets.get(labelOf(partition))?.offset);
    },
  };
}

/** Runs a consumer's loop. `ended` gives what it threw, if anything. */
export function run(consumer, body?: (record) => unknown) {
  const records = [];

  const loop = async () => {
    for await (const record of consumer) {
      records.push(record);
      await body?.(record);
    }
  };

  return {
    consumer,
    records,
    ended: loop().catch((error) => error),
    values: (): string[] => valuesOf(records),
    owned: (): string[] => consumer.assignment().map(labelOf).sort(),
    stop: () => consumer.close(),
  };
}

/** Waits until the members own these numbers of partitions, and no partition has two owners. */
export function untilShared(members: { owned(): string[] }[], counts: number[]) {
  return until(
    () => {
      const shares = members.map((member) => member.owned());
      const all = shares.flat();
      return shares.every((share, at) => share.length === counts[at]) && new Set(all).size === all.length;
    },
    `members that own ${counts.join(', ')} partitions`,
  );
}

/** Waits until the members have read `count` records between them, and gives their values in order. */
export async function untilRead(members: { values(): string[] }[], count: number) {
  const all = () => members.flatMap((member) => member.values());
  await until(() => all().length >= count, `${count} records`);
  return inOrder(all());
}

/** A client of the shared broker behind a proxy. */
export async function proxied(options = {}) {
  const proxy = await KafkaProxy.start(inject('bootstrapServers'));
  return { proxy, client: connect({ ...proxy.clientOptions, ...options }) };
}

/** Lets time pass in a way that shows the client is at work: until it has sent `count` more requests of an API. */
export function untilMore(proxy: KafkaProxy, api: string, count: number) {
  const goal = proxy.requestsOf(api).length + count;
  return until(() => proxy.requestsOf(api).length >= goal, `${count} more of ${api}`);
}

/** Sends one request to some broker. */
export async function ask(kafka: Kafka, api, request) {
  return (await kafka.cluster.anyBroker.connection()).send(api, request);
}

async function withCoordinator<T>(
  kafka: Kafka,
  groupId: string,
  work: (coordinator: Coordinator) => Promise<T>,
) {
  const { cluster } = kafka;
  const pool = new ConnectionPool(cluster, cluster.settings);
  const coordinator = new Coordinator(cluster, pool, 'group', groupId);

  try {
    return await cluster.retry('ask the coordinator', {}, () => work(coordinator));
  } finally {
    pool.close();
  }
}
