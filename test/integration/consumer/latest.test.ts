import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { inOrder, numbers, proxied, scene, untilRead, valuesOf, write } from '../../support/consumers.js';
import { createTopic, take, uniqueName } from '../../support/kafka.js';
import { until } from '../../support/wait.js';

const LATEST = { autoOffsetReset: 'latest', metadataMaxAgeMs: 200 };

/** Grows the topic to three partitions, and writes one record to each. */
async function grow(kafka, topic: string) {
  await kafka.admin.createPartitions([{ name: topic, partitions: 3 }]);
  await write(kafka, topic, numbers(3, 10), { partitions: 3 });
}

describe("under 'latest', a partition is read from its start", () => {
  test.each([
    ['classic', () => ({})],
    ['consumer', () => ({ groupProtocol: 'consumer' })],
    ['manual', (topic) => ({ topicPartitions: [{ topic }] })],
    ["manual, from 'end'", (topic) => ({ topicPartitions: [{ topic, offset: 'end' }], groupId: undefined })],
  ])('if it is added under a running reader: %s', async (_, optionsFor) => {
    const { kafka, topic, member } = await scene({ count: 2 });
    const { proxy, client } = await proxied();
    const reader = member({ ...LATEST, ...optionsFor(topic) }, client);
    await reader.consumer.start();

    // The reader must not look for the partitions' ends before they have their records.
    const grown = grow(kafka, topic);
    proxy.onRequest = ({ api }) => api === 'ListOffsets' && grown;

    expect(await untilRead([reader], 3)).toEqual(numbers(3, 10));
  });

  test('if it was added after offsets were given to commit() without metadata', async () => {
    const { kafka, topic, consumer, member } = await scene({ count: 2 });
    const options = { ...LATEST, enableAutoCommit: false };
    const first = consumer(options);

    await first.start();
    await first.commit([{ topic, partition: 0, offset: 2n }]);
    await first.close();
    await grow(kafka, topic);

    expect(await untilRead([member(options)], 3)).toEqual(numbers(3, 10));
  });

  test.each([true, false])(
    'if it was added while the group was down, with enableAutoCommit %s',
    async (auto) => {
      const { kafka, topic, consumer, member } = await scene({ count: 2 });
      const options = { ...LATEST, enableAutoCommit: auto };
      const first = consumer(options);

      await first.start();
      await first.close();
      await grow(kafka, topic);

      // This one has no other partition whose commit it would read anyway.
      const alone = consumer({ ...options, topicPartitions: [{ topic, partition: 2 }] });
      expect(valuesOf(await take(alone, 1))).toEqual(['12']);
      await alone.close();

      expect(await untilRead([member(options)], 3)).toEqual(numbers(3, 10));
    },
  );

  test('if it was added after a run that read nothing, from offsets that another client wrote', async () => {
    const { kafka, topic, groupId, consumer, member } = await scene({ count: 2 });
    await kafka.admin.setGroupOffsets(groupId, [{ topic, partition: 0, offset: 2n }]);

    const first = consumer(LATEST);
    await first.start();
    await first.close();
    await grow(kafka, topic);

    expect(await untilRead([member(LATEST)], 3)).toEqual(numbers(3, 10));
  });

  test.each(['classic', 'consumer'])(
    'if its topic comes to match a pattern, under %s',
    async (groupProtocol) => {
      const { kafka, topic, member } = await scene({ count: 2 });
      const { proxy, client } = await proxied();
      const reader = member({ ...LATEST, groupProtocol, topicPattern: `${topic}.*` }, client);
      await reader.consumer.start();

      const name = `${topic}-late`;
      const written = createTopic(kafka, { name }).then(() => write(kafka, name, ['10']));
      proxy.onRequest = ({ api }) => api === 'ListOffsets' && written;

      expect(await untilRead([reader], 1)).toEqual(['10']);
    },
  );
});

test("'latest' still skips the old records of a partition that another client left without an offset", async () => {
  const { kafka, topic, groupId, member, write: more } = await scene({ count: 4, partitions: 2 });
  await kafka.admin.setGroupOffsets(groupId, [{ topic, partition: 0, offset: 2n }]);

  const reader = member(LATEST);
  await reader.consumer.start();
  await more(['10', '11']);

  await until(() => reader.values().includes('10') && reader.values().includes('11'));
  expect(inOrder(reader.values())).toEqual(['10', '11']);
});

describe("'latest' is settled once, without automatic commits too", () => {
  const options = { ...LATEST, enableAutoCommit: false };

  test('so the records of a failed transaction come again after a rebalance', async () => {
    const { kafka, consumer, write: more } = await scene({ count: 2 });
    const producer = kafka.producer({ transactionalId: uniqueName('tx') });
    const other = consumer({ ...options, topics: [await createTopic(kafka)] });
    const reader = consumer(options);

    await reader.start();
    await more(['10']);

    for await (const _ of reader) {
      await producer
        .transaction(() => Promise.reject(new Error('once')), { consumer: reader })
        .catch(() => {});
      break;
    }

    await other.start();
    await more(['11']);
    expect(valuesOf(await take(reader, 1))).toEqual(['10']);
  });

  test('by a seek at the assignment, unless the group has an offset', async () => {
    const { consumer, committed } = await scene({ count: 2 });

    for (const offset of [1n, 0n]) {
      const reader = consumer({ ...options, onPartitionsAssigned: () => reader.seek({ offset }) });
      await reader.start();
      await reader.close();

      expect(await committed()).toEqual([1n]);
    }
  });

  test('and the group has it when start() resolves', async () => {
    const { consumer, committed } = await scene({ count: 2 });

    await consumer(options).start();
    expect(await committed()).toEqual([2n]);
  });
});

describe('a reader that is no member stores its offsets again, so that they do not expire', () => {
  async function renewing(options = {}) {
    const input = await scene({ count: 2, partitions: 2 });
    const { proxy, client } = await proxied();
    const { topic } = input;

    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    onTestFinished(() => void vi.useRealTimers());

    const reader = input.consumer({ topicPartitions: [{ topic }], ...options }, client);
    await reader.start();
    await reader.commit([0, 1].map((partition) => ({ topic, partition, offset: 1n, metadata: 'mine' })));

    const nextCommit = async () => {
      await vi.advanceTimersByTimeAsync(20_000);
      await until(() => proxy.requestsOf('OffsetCommit').length === 2);
      return proxy.requestsOf('OffsetCommit')[1].request().topics[0].partitions;
    };

    return { ...input, nextCommit };
  }

  test.each([true, false])('with their metadata, with enableAutoCommit %s', async (enableAutoCommit) => {
    const { nextCommit } = await renewing({ enableAutoCommit });
    const renewed = { committedOffset: 1n, committedMetadata: 'mine' };

    expect(await nextCommit()).toMatchObject([renewed, renewed]);
  });

  test('but leaves one that somebody else has moved', async () => {
    const { kafka, topic, groupId, nextCommit } = await renewing({ enableAutoCommit: false });
    await kafka.admin.setGroupOffsets(groupId, [{ topic, partition: 0, offset: 0n }]);

    expect(await nextCommit()).toMatchObject([{ partitionIndex: 1 }]);
  });
});
