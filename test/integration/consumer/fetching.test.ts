import { createHook } from 'node:async_hooks';
import { describe, expect, test } from 'vitest';
import { UnreadableRecordError } from '../../../src/index.js';
import { Fetch } from '../../../src/protocol/apis/index.js';
import { ErrorCode } from '../../../src/protocol/error-codes.js';
import { Deferred } from '../../../src/support/async.js';
import {
  numbers,
  proxied,
  scene,
  untilMore,
  untilRead,
  untilShared,
  write,
} from '../../support/consumers.js';
import { createTopic, range, recordingLogger } from '../../support/kafka.js';
import type { KafkaProxy } from '../../support/proxy.js';
import { until } from '../../support/wait.js';

/** Shows `meddle` each partition of each answer to a fetch. */
function onAnswers(proxy: KafkaProxy, meddle: (answer) => unknown) {
  proxy.onRequest = (exchange) => {
    if (exchange.api !== 'Fetch') return;
    exchange.onResponse = ({ responses }) =>
      responses.flatMap(({ partitions }) => partitions).forEach(meddle);
  };
}

const partitionsIn = ({ topics }) =>
  topics.flatMap(({ partitions }) => partitions.map(({ partition }) => partition));

describe('fetch sessions (KIP-227)', () => {
  test('requests name only what changed, and the session is given back', async () => {
    const { member, topic, write: add } = await scene({ partitions: 8 });
    const { proxy, client } = await proxied();
    const requests = () => proxy.requestsOf('Fetch').map((exchange) => exchange.request());

    const reader = member({}, client);
    await reader.consumer.start();
    await untilMore(proxy, 'Fetch', 3);
    const before = requests().length;

    await add(['0']);
    await untilRead([reader], 1);
    reader.consumer.pause({ topic, partition: 5 });
    await untilMore(proxy, 'Fetch', 2);

    const later = requests().slice(before);
    const { sessionId, sessionEpoch } = later[0];
    expect(sessionId).not.toBe(0);
    expect(later.map((request) => request.sessionEpoch)).toEqual(
      range(later.length).map((n) => sessionEpoch + n),
    );
    expect(later.flatMap(partitionsIn)).toEqual([0]);
    expect(
      later.flatMap((request) => request.forgottenTopicsData.flatMap(({ partitions }) => partitions)),
    ).toEqual([5]);

    await reader.stop();
    expect(requests()).toContainEqual(expect.objectContaining({ sessionId, sessionEpoch: -1 }));
  });

  test('a lost answer and a session that the broker has dropped cost no record', async () => {
    const { kafka, member, write: add } = await scene({ partitions: 2 });
    const { proxy, client } = await proxied();
    const reader = member({}, client);
    const codes: number[] = [];
    let mustCut = true;

    proxy.onRequest = (exchange) => {
      if (exchange.api !== 'Fetch') return;

      exchange.onResponse = ({ errorCode, responses }) => {
        const hasData = responses.some(({ partitions }) => partitions.some(({ records }) => records?.length));
        codes.push(errorCode);
        if (hasData && mustCut) mustCut = Boolean(exchange.cut());
      };
    };

    await add(numbers(4));
    await untilRead([reader], 4);
    await untilMore(proxy, 'Fetch', 2);

    const { sessionId } = proxy.requestsOf('Fetch').at(-1)!.request();
    const connection = await kafka.cluster.anyBroker.connection();
    await connection.send(Fetch, {
      sessionId,
      sessionEpoch: -1,
      topics: [],
      maxWaitMs: 0,
      minBytes: 0,
      isolationLevel: 0,
    });
    await until(() => codes.includes(ErrorCode.FETCH_SESSION_ID_NOT_FOUND));

    await add(numbers(4, 4));
    expect(await untilRead([reader], 8)).toEqual(numbers(8));
    expect(mustCut).toBe(false);
  });

  test.each([4, 11])('reading works with Fetch v%i, which has no topic ids', async (version) => {
    const { member } = await scene({ count: 6, partitions: 2 });
    const { proxy, client } = await proxied({ maxApiVersions: { Fetch: version, Metadata: 7 } });

    expect(await untilRead([member({}, client)], 6)).toEqual(numbers(6));
    expect(proxy.requestsOf('Fetch')[0].version).toBe(version);
  });
});

describe('prefetch', () => {
  const KIB = 1024;
  const large = (count: number) => numbers(count).map((value) => value.padEnd(KIB));

  test('stops at maxPrefetchBytes while the body is busy', async () => {
    const { kafka, topic, member } = await scene({ partitions: 16 });
    const { proxy, client } = await proxied();
    const gate = new Deferred();
    let fetched = 0;

    await write(kafka, topic, large(2000), { partitions: 16, batchSize: 16 * KIB });
    onAnswers(proxy, ({ records }) => (fetched += records?.length ?? 0));

    const reader = member({ maxPrefetchBytes: 128 * KIB, body: () => gate.promise }, client);
    await untilRead([reader], 1);
    await untilMore(proxy, 'Heartbeat', 4);

    // The batch in hand no longer counts.
    expect(fetched).toBeLessThanOrEqual((128 + 16) * KIB);

    gate.resolve();
    expect(await untilRead([reader], 2000)).toEqual(large(2000));
  });

  test('a paused partition does not keep the buffer from the others', async () => {
    const { member, write: add } = await scene({ partitions: 2 });
    await add(large(400));

    let paused;
    const body = (record) => (paused ??= (reader.consumer.pause(record), record));
    const reader = member({ maxPrefetchBytes: 8 * KIB, body });

    await untilRead([reader], 201);
    expect(reader.records.filter(({ partition }) => partition === paused.partition)).toHaveLength(1);

    reader.consumer.resume();
    expect(await untilRead([reader], 400)).toEqual(large(400));
  });

  test('batches larger than every limit still come, from all partitions', async () => {
    const { member, write: add } = await scene({ partitions: 3 });
    await add(large(90));

    const reader = member({ fetchMaxBytes: 1, maxPartitionFetchBytes: 1, maxPrefetchBytes: 1 });
    expect(await untilRead([reader], 90)).toEqual(large(90));
  });
});

describe("one partition's trouble stays with it", () => {
  test.each([
    ['a length beyond the data', (records: Buffer) => records.writeInt32BE(1 << 30, 8), 'no whole batch'],
    [
      'an offset below the one asked for',
      (records: Buffer) => records.writeBigInt64BE(-50n, 0),
      'no whole batch',
    ],
    ['a wrong checksum', (records: Buffer) => (records[records.length - 1] ^= 1), 'checksum'],
  ])('a batch with %s is reported, and read once it is sound', async (_what, damage, words) => {
    const { member, topic } = await scene({ count: 4, partitions: 2 });
    const { proxy, client } = await proxied();
    const errors = [];

    onAnswers(
      proxy,
      ({ partitionIndex, records }) =>
        partitionIndex === 0 && records?.length && errors.length === 0 && damage(records),
    );
    const reader = member({ onError: (error) => errors.push(error) }, client);

    expect(await untilRead([reader], 4)).toEqual(numbers(4));
    expect(reader.values().slice(0, 2)).toEqual(['1', '3']);
    expect(errors[0]).toBeInstanceOf(UnreadableRecordError);
    expect(errors[0]).toMatchObject({
      topic,
      partition: 0,
      offset: 0n,
      message: expect.stringContaining(words),
    });
  });

  test('a retriable error that lasts is logged', async () => {
    const { member, topic } = await scene({ count: 4, partitions: 2 });
    const logger = recordingLogger();
    const { proxy, client } = await proxied({ logger, retryBackoffMs: 5 });

    onAnswers(
      proxy,
      (answer) => answer.partitionIndex === 0 && (answer.errorCode = ErrorCode.OFFSET_NOT_AVAILABLE),
    );
    const reader = member({}, client);

    await until(() =>
      logger.lines.some(({ level, message }) => level === 'warn' && message.includes(`${topic}-0`)),
    );
    expect(await untilRead([reader], 2)).toEqual(['1', '3']);

    onAnswers(proxy, () => {});
    expect(await untilRead([reader], 4)).toEqual(numbers(4));
  });

  test.each(['classic', 'consumer', 'manual'])(
    '%s: a topic that is deleted and made again is read from its start',
    async (kind) => {
      const { kafka, topic, member } = await scene({ count: 5 });
      const other = await createTopic(kafka);
      const source =
        kind === 'manual'
          ? { topicPartitions: [{ topic }, { topic: other }] }
          : { topics: [topic, other], groupProtocol: kind };
      const reader = member({ ...source, autoCommitIntervalMs: 50 });
      await untilRead([reader], 5);

      await kafka.admin.deleteTopics([topic]);
      await write(kafka, other, ['5']);
      await untilRead([reader], 6);

      // More than before, so that the old offset would be in range.
      await createTopic(kafka, { name: topic });
      await write(kafka, topic, numbers(8, 6));
      await until(() => reader.values().includes('13'));
      expect([...new Set(reader.values())]).toEqual(numbers(14));
    },
  );
});

test('an idle consumer wakes only for its long polls and heartbeats', async () => {
  const { member } = await scene({ partitions: 8 });
  const { proxy, client } = await proxied();
  const reader = member({ fetchMaxWaitMs: 500, heartbeatIntervalMs: 500 }, client);
  const timers = new Set<number>();
  let firings = 0;

  await untilShared([reader], [8]);
  await untilMore(proxy, 'Fetch', 2);

  // Polling for the end would set timers of its own.
  const end = new Deferred();
  const seen: string[] = [];
  proxy.onRequest = ({ api }) =>
    seen.push(api) && seen.filter((name) => name === 'Heartbeat').length === 4 && end.resolve();

  const hook = createHook({
    init: (id, type) => type === 'Timeout' && timers.add(id),
    before: (id) => timers.has(id) && firings++,
  }).enable();

  await end.promise;
  hook.disable();

  expect(new Set(seen)).toEqual(new Set(['Fetch', 'Heartbeat']));
  expect(seen.length).toBeLessThanOrEqual(4 * 3);
  expect(firings).toBeLessThanOrEqual(4 * 3);
});
