/** Clients and topics that last for one test. */
import { randomBytes } from 'node:crypto';
import { inject, onTestFinished } from 'vitest';
import { Kafka, serdes } from '../../src/index.js';

export function uniqueName(prefix = 'test') {
  return `${prefix}-${randomBytes(5).toString('hex')}`;
}

/** A logger that keeps what it is told, as `{ level, message }` in `lines`. Set KLAMM_TEST_LOG to see it too. */
export function recordingLogger() {
  const lines: { level: string; message: string }[] = [];

  const at = (level) => (message) => {
    lines.push({ level, message });
    if (process.env.KLAMM_TEST_LOG) console.log(new Date().toISOString(), level, message);
  };

  return { lines, debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

/** A client, by default of the shared broker, that is closed when the test ends. */
export function connect(options = {}) {
  const kafka = new Kafka({
    bootstrapServers: inject('bootstrapServers'),
    logger: recordingLogger(),
    ...options,
  });

  onTestFinished(() => kafka.close({ timeoutMs: 5000 }));
  return kafka;
}

/** Gives the new topic's name. */
export async function createTopic(kafka: Kafka, options = {}) {
  const [topic] = await kafka.admin.createTopics([{ name: uniqueName('topic'), partitions: 1, ...options }]);
  return topic!.name;
}

/** The next `count` records of a consumer. The last of them is left undone, as after any `break`. */
export async function take<T>(consumer: AsyncIterable<T>, count: number) {
  const records: T[] = [];
  if (count === 0) return records;

  for await (const record of consumer) if (records.push(record) === count) break;
  return records;
}

/** The first `count` records of a topic, by default with text for keys and values. */
export async function read(kafka: Kafka, topic: string, count: number, options = {}) {
  const consumer = kafka.consumer({
    topicPartitions: [{ topic, offset: 'beginning' }],
    key: serdes.string,
    value: serdes.string,
    ...options,
  });

  try {
    return await take(consumer, count);
  } finally {
    await consumer.close();
  }
}

/** All that a topic holds now. It finds the end by writing a marker to each partition. */
export async function readAll(kafka: Kafka, topic: string, options = {}) {
  const [{ partitions }] = await kafka.admin.describeTopics([topic]);
  const marker = uniqueName('end');
  const producer = kafka.producer();

  await producer.sendAll(
    partitions.map(({ partition }) => ({
      topic,
      partition,
      key: marker,
      value: null,
      headers: { end: marker },
    })),
  );
  await producer.close();

  const consumer = kafka.consumer({
    topicPartitions: [{ topic, offset: 'beginning' }],
    key: serdes.string,
    value: serdes.string,
    ...options,
  });

  const records = [];
  let open = partitions.length;

  for await (const record of consumer) {
    if (!record.headers.has('end')) records.push(record);
    else if (record.headers.getString('end') === marker && --open === 0) break;
  }

  await consumer.close();
  return records;
}

/** The values of all that a topic holds now. */
export async function readValues(kafka: Kafka, topic: string) {
  return (await readAll(kafka, topic)).map(({ value }) => value);
}

export function range(count: number) {
  return Array.from({ length: count }, (_, index) => index);
}
