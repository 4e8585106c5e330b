/** A seek takes effect or is reported, also when it comes before its partition or after the consumer's end. */
import { describe, expect, test, vi } from 'vitest';
import { serdes } from '../../../src/index.js';
import { numbers, scene, untilRead, valuesOf, write } from '../../support/consumers.js';
import { connect, createTopic, recordingLogger, take, uniqueName } from '../../support/kafka.js';
import { gate } from '../../support/listeners.js';
import { until } from '../../support/wait.js';

async function logged(options) {
  const logger = recordingLogger();
  const warnings = () => logger.lines.filter(({ level }) => level === 'warn').map(({ message }) => message);
  return { ...(await scene({ ...options, kafka: connect({ logger }) })), warnings };
}

describe('a seek before the first assignment', () => {
  test('is stored by commit() although that assignment is empty', async () => {
    const { consumer, committed } = await scene({ count: 10, partitions: 2 });
    const options = { groupProtocol: 'classic', assignors: ['cooperative-sticky'], enableAutoCommit: false };
    await consumer(options).start();

    const second = consumer(options);
    second.seek({ offset: 3n });
    await second.commit();

    expect((await committed())[second.assignment()[0].partition]).toBe(3n);
  });

  test('is reported if its partition does not come, and the others are stored', async () => {
    const { topic, consumer, committed, warnings } = await logged({ count: 5 });
    const reader = consumer();

    reader.seek({ topic, partition: 0, offset: 2n });
    reader.seek({ topic, partition: 7, offset: 3n });

    await expect(reader.commit()).rejects.toMatchObject({ code: 'NOT_ASSIGNED' });
    expect(await committed()).toEqual([2n]);
    expect(warnings()).toContainEqual(expect.stringContaining(`A seek in ${topic}-7 has no effect`));
  });

  test('waits for a topic of topicPartitions that comes after the others', async () => {
    const { kafka, topic, consumer } = await scene();
    const late = uniqueName();
    const reader = consumer({ topicPartitions: [{ topic }, { topic: late }], allowAutoCreateTopics: false });

    reader.seek({ topic: late, offset: 3n });
    reader.pause();
    void reader.start().catch(() => {});
    await until(() => reader.assignment().length === 1);

    await write(kafka, await createTopic(kafka, { name: late }), numbers(5));
    reader.resume();
    expect(valuesOf(await take(reader, 2))).toEqual(['3', '4']);
  });

  test('is reported if the consumer closes first', async () => {
    const { consumer, warnings } = await logged({});
    const reader = consumer();

    reader.seek({ offset: 'end' });
    await reader.close();
    expect(warnings()).toEqual([expect.stringContaining('closes before its seek took effect')]);
  });
});

describe('a seek is refused', () => {
  test('in a topic that the pattern does not match', async () => {
    const { topic, consumer } = await scene();
    const reader = consumer({ topicPattern: new RegExp(`^${topic}$`) });

    expect(() => reader.seek({ topic: 'other', offset: 0n })).toThrow('does not read that topic');
  });

  test('after close()', async () => {
    const reader = (await scene()).consumer();
    await reader.start();
    await reader.close();

    expect(() => reader.seek({ offset: 0n })).toThrow(expect.objectContaining({ code: 'CLOSED' }));
  });
});

test('an async onError is not called again for the record that it is working on', async () => {
  const { member, write: send } = await scene();
  await send(['{', '1', '2']);

  const json = serdes.json();
  const [deserialize, stored] = [
    vi.fn<typeof json.deserialize>((bytes, context) => json.deserialize(bytes, context)),
    gate(),
  ];

  const onError = vi.fn<(error) => Promise<void>>(async ({ topic, partition, offset }) => {
    await stored.passed;
    reader.consumer.seek({ topic, partition, offset: offset + 1n });
  });

  const reader = member({ value: { deserialize }, onError });
  await until(() => deserialize.mock.calls.length >= 3, 'two more attempts');
  stored.open();

  expect(await untilRead([reader], 2)).toEqual([1, 2]);
  expect(onError).toHaveBeenCalledOnce();
});

test('a pause, a resume and a seek look at no partition but those that they name', async () => {
  const { kafka, topic, consumer } = await scene({ partitions: 20 });
  const other = await createTopic(kafka);
  const reader = consumer({ topics: [topic, other] });
  await reader.start();

  const looks = vi.fn<() => void>();

  for (const cursor of reader.feed.assignment.all()) {
    if (cursor.topic === topic) Object.defineProperty(cursor, 'topic', { get: () => (looks(), topic) });
  }

  for (const target of [{ topic: other }, { topic: other, partition: 0 }]) {
    reader.pause(target);
    reader.seek({ ...target, offset: 0n });
    reader.resume(target);
  }

  expect(looks).not.toHaveBeenCalled();
});
