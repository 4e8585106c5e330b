import { describe, expect, test } from 'vitest';
import { ErrorCode } from '../../../src/protocol/error-codes.js';
import { Deferred } from '../../../src/support/async.js';
import { numbers, proxied, scene, untilMore, untilRead, valuesOf } from '../../support/consumers.js';
import { createTopic, take, uniqueName } from '../../support/kafka.js';
import { failureOf } from '../../support/network.js';
import { until } from '../../support/wait.js';

describe.each([
  ['an offset', 8n, 8n],
  ['the end', 'end', 10n],
  ['the beginning', 'beginning', 0n],
  ['a distance from the end', -3, 7n],
  ['a time', { timestamp: 1 }, 0n],
])('a seek to %s is stored', (_, offset, expected) => {
  test.each([true, false])('by commit(), with enableAutoCommit %s', async (enableAutoCommit) => {
    const { consumer, committed } = await scene({ count: 10 });
    const reader = consumer({ enableAutoCommit });

    for await (const { value } of reader) {
      if (value !== '5') continue;

      await reader.commit();
      reader.seek({ offset });
      await reader.commit();
      break;
    }

    expect(await committed()).toEqual([expected]);
  });

  test.each([true, false])(
    'by commit() before the start, with enableAutoCommit %s',
    async (enableAutoCommit) => {
      const { consumer, committed } = await scene({ count: 10 });
      const reader = consumer({ enableAutoCommit });

      reader.seek({ offset });
      await reader.commit();

      expect(await committed()).toEqual([expected]);
    },
  );

  test.each(['before it', 'in its hook'])('by close(), when it is made %s', async (moment) => {
    const { consumer, committed } = await scene({ count: 10 });
    const seek = () => reader.seek({ offset });
    const reader = consumer({ onPartitionsRevoked: () => moment === 'in its hook' && seek() });

    await take(reader, 5);
    if (moment === 'before it') seek();
    await reader.close();

    expect(await committed()).toEqual([expected]);
  });

  test.each(['before', 'inside'])('when it is made %s a transaction', async (moment) => {
    const { kafka, consumer, committed } = await scene({ count: 10 });
    const reader = consumer({ enableAutoCommit: false });
    const producer = kafka.producer({ transactionalId: uniqueName('tx') });

    const seekAndCommit = () => {
      reader.seek({ offset });
      return reader.commit();
    };

    for await (const { value } of reader) {
      if (value !== '5') continue;

      if (moment === 'before') reader.seek({ offset });
      await producer.transaction(() => moment === 'inside' && seekAndCommit(), { consumer: reader });
      break;
    }

    await reader.close();
    await expect.poll(committed, { timeout: 30_000 }).toEqual([expected]);
  });
});

describe('commit() after a seek that cannot be looked up', () => {
  async function seeking(errorCode: number) {
    const { consumer } = await scene({ count: 3 });
    const { proxy, client } = await proxied();
    const reader = consumer({ onError() {} }, client);
    await reader.start();

    proxy.onRequest = (exchange) => {
      if (exchange.api === 'ListOffsets')
        exchange.onResponse = ({ topics }) => void (topics[0].partitions[0].errorCode = errorCode);
    };

    reader.seek({ offset: 'end' });
    return { reader, proxy };
  }

  test('rejects with the reason', async () => {
    const { reader } = await seeking(ErrorCode.TOPIC_AUTHORIZATION_FAILED);
    await expect(reader.commit()).rejects.toMatchObject({ code: 'TOPIC_AUTHORIZATION_FAILED' });
  });

  test('ends on its signal', async () => {
    const { reader, proxy } = await seeking(ErrorCode.OFFSET_NOT_AVAILABLE);
    const controller = new AbortController();
    const commit = reader.commit(undefined, { signal: controller.signal });

    await untilMore(proxy, 'ListOffsets', 1);
    controller.abort(new Error('enough'));
    await expect(commit).rejects.toThrow('enough');
  });

  test('ends on close()', async () => {
    const { reader } = await seeking(ErrorCode.OFFSET_NOT_AVAILABLE);
    const commit = failureOf(reader.commit());

    await reader.close({ timeoutMs: 0 });
    expect(await commit).toMatchObject({ code: 'NOT_ASSIGNED' });
  });
});

describe('a seek outlasts a rebalance that gives the partition back', () => {
  async function rebalancing() {
    const { kafka, consumer } = await scene({ count: 10 });
    const { proxy, client } = await proxied();
    const reader = consumer({ enableAutoCommit: false }, client);
    const other = consumer({ topics: [await createTopic(kafka)] });

    await reader.start();
    return { reader, other, proxy };
  }

  test('if no commit has stored it', async () => {
    const { reader, other } = await rebalancing();

    reader.seek({ offset: -3 });
    await other.start();

    expect(valuesOf(await take(reader, 1))).toEqual(['7']);
  });

  test('if it is made while the member has no partitions', async () => {
    const { reader, other, proxy } = await rebalancing();

    void proxy.onNext('JoinGroup', () => reader.seek({ offset: 4n }));
    await other.start();

    expect(valuesOf(await take(reader, 1))).toEqual(['4']);
  });
});

test('a seek in a topic that the consumer does not read fails', async () => {
  const { consumer } = await scene();
  expect(() => consumer().seek({ topic: 'other', offset: 0n })).toThrow('does not read that topic');
});

test('an automatic commit does not go below one that the user gave, until a seek', async () => {
  const { topic, consumer, committed } = await scene({ count: 10 });

  for (const seeks of [false, true]) {
    const reader = consumer({ topicPartitions: [{ topic, offset: 0n }] });

    await take(reader, 2);
    await reader.commit([{ topic, partition: 0, offset: 8n }]);
    if (seeks) reader.seek({ offset: 3n });
    await reader.close();

    expect(await committed()).toEqual([seeks ? 3n : 8n]);
  }
});

test('commit() is not left out for what an earlier commit is about to replace', async () => {
  const { topic, consumer, committed } = await scene({ count: 3 });
  const reader = consumer({ enableAutoCommit: false });

  for await (const { value } of reader) {
    if (value !== '2') continue;

    await reader.commit();
    await Promise.all([reader.commit([{ topic, partition: 0, offset: 1n }]), reader.commit()]);
    break;
  }

  expect(await committed()).toEqual([3n]);
});

test('commit() in onError does not cover the record that the body is working on', async () => {
  const { topic, member, committed } = await scene({ count: 1 });
  const { proxy, client } = await proxied();
  const [gate, done] = [new Deferred(), new Deferred()];
  const onError = () => reader.consumer.commit().then(done.resolve, done.reject);
  const reader = member({ body: () => gate.promise, onError, metadataMaxAgeMs: 100 }, client);

  await untilRead([reader], 1);
  void proxy.onNext('Metadata', (exchange) => {
    exchange.onResponse = ({ topics }) => {
      topics.find(({ name }) => name === topic).errorCode = ErrorCode.TOPIC_AUTHORIZATION_FAILED;
    };
  });

  await done.promise;
  expect(await committed()).toEqual([0n]);
  gate.resolve();
});

test('an error comes only once the records before it are done', async () => {
  const { consumer } = await scene({ count: 4 });
  const events: string[] = [];
  const value = {
    deserialize: (bytes) => (`${bytes}` === '2' ? Promise.reject(new Error('bad')) : `${bytes}`),
  };
  const reader = consumer({ value, onError: ({ offset }) => events.push(`error at ${offset}`) });

  // A batch that was left is not done, however often that happens.
  for (const _ of numbers(2)) events.push(valuesOf((await take(reader.batches(), 1))[0]).join());

  void (async () => {
    for await (const records of reader.batches()) events.push(valuesOf(records).join());
  })();

  await until(() => events.length >= 4);
  expect(events.slice(0, 4)).toEqual(['0,1', '0,1', '0,1', 'error at 2']);
});
