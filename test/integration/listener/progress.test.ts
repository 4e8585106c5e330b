import { describe, expect, test } from 'vitest';
import { decodeProgress, encodeProgress } from '../../../src/listener/progress/progress-format.js';
import { ErrorCode } from '../../../src/protocol/error-codes.js';
import { ZERO_UUID } from '../../../src/protocol/schema/index.js';
import { proxied, untilMore } from '../../support/consumers.js';
import { range, readValues, recordingLogger } from '../../support/kafka.js';
import { application, fail, stage } from '../../support/listeners.js';
import { until } from '../../support/wait.js';

const PREFIX = 'klamm:progress=';
const PARALLEL = { parallel: { max: 10, ordering: 'none' } };

/** After one failure, a record waits for longer than any test. */
const RETRY_LATER = { retry: { attempts: 5, delayMs: 600_000, maxDelayMs: 600_000 } };

/** A topic with the values from 0 to `count`, and listeners that take turns on it. */
async function scene(count = 10) {
  const staged = await stage();
  const { kafka, topic, id } = staged;

  await staged.send(range(count));

  /** Starts a listener that fails at the values in `failing`. */
  async function start({ failing = [] as number[], client = kafka, ...options } = {}) {
    const app = application(client);
    const calls: number[] = [];
    const attempts: number[] = [];

    const listener = app.listen(
      { ...staged.options, ...PARALLEL, ...RETRY_LATER, ...options },
      (value, context) => {
        calls.push(Number(value));
        attempts.push(context.attempt);
        if (failing.includes(Number(value))) fail();
      },
    );

    await app.start();
    return {
      app,
      listener,
      calls,
      attempts,
      untilCalls: (total: number) => until(() => calls.length >= total),
    };
  }

  /** Runs a listener that leaves the values in `failing` unfinished, and finishes the others. */
  async function leave(failing: number[], options = {}) {
    const { app, untilCalls } = await start({ failing, ...options });

    await untilCalls(count);
    await app.stop();
  }

  /** Runs a listener up to the offset `end`, and gives the values that it was called for. */
  async function finish(options = {}, end = count) {
    const { app, calls } = await start(options);

    await staged.untilCommitted(end);
    await app.stop();
    return calls;
  }

  const stored = async () => (await kafka.admin.listGroupOffsets(id))[0];

  async function progress() {
    const { metadata, offset } = await stored();
    return decodeProgress(metadata.split(PREFIX)[1] ?? '', `${topic}-0`, offset);
  }

  const store = (offset: number, metadata: string) =>
    kafka.admin.setGroupOffsets(id, [{ topic, partition: 0, offset: BigInt(offset), metadata }]);

  return { ...staged, start, leave, finish, stored, progress, store };
}

describe('finished records above the committed offset', () => {
  test('are not handled again after a stop, and the others continue their attempts', async () => {
    const { leave, start, untilCommitted, stored } = await scene(2000);
    await leave([0, 700]);

    const { calls, attempts } = await start();
    await untilCommitted(2000);

    expect({ calls, attempts }).toEqual({ calls: [0, 700], attempts: [2, 2] });
    expect((await stored()).metadata).toBe('');
  });

  test('are committed while the offset stands still, and the retry limit continues', async () => {
    const { start, progress, finish } = await scene();
    const first = await start({ failing: [0] });

    await until(async () => (await progress().catch(() => undefined))?.finished[0]?.to === 10);
    await first.app.stop();

    const recovered = [];
    const recover = (record, _, { attempts }) => void recovered.push([record.offset, attempts]);

    expect(await finish({ failing: [0], retry: { attempts: 2 }, recover })).toEqual([0]);
    expect(recovered).toEqual([[0n, 2]]);
  });

  test('are skipped with retry topics too, but a stored failure makes no record skip a retry topic', async () => {
    const { leave, start, untilCommitted, kafka, topic } = await scene();
    await leave([0]);

    const retry = { attempts: 3, delayMs: 600_000, multiplier: 2, topics: { suffixWith: 'index' } };
    const { calls, attempts } = await start({ failing: [0], retry });
    await untilCommitted(10);

    expect({ calls, attempts }).toEqual({ calls: [0], attempts: [1] });
    expect(await readValues(kafka, `${topic}-retry-0`)).toEqual(['0']);
  });

  test('are passed on by an owner that does not reach them', async () => {
    const { leave, start, finish } = await scene();
    await leave([1, 2, 6]);

    const second = await start({ failing: [2], parallel: { max: 1 } });
    await second.untilCalls(2);
    await second.app.stop();

    expect(await finish()).toEqual([2, 6]);
  });

  test('are those that were acknowledged, in a manual ack mode', async () => {
    const { app, options, finish } = await scene();
    let calls = 0;

    app.listen({ ...options, ...PARALLEL, ackMode: 'manual' }, (value, { ack }) => {
      calls++;
      if (Number(value) % 3 !== 0) void ack();
    });

    await app.start();
    await until(() => calls === 10);
    await app.stop();

    expect(await finish()).toEqual([0, 3, 6, 9]);
  });

  test('are left out of batches', async () => {
    const { app, options, leave, untilCommitted } = await scene();
    const batches = [];
    await leave([2, 5]);

    app.listen({ ...options, ...PARALLEL, batch: true }, (values) => void batches.push(values));
    await app.start();
    await untilCommitted(10);

    expect(batches).toEqual([['2', '5']]);
  });

  test('are passed on by the commits of transactions', async () => {
    const { leave, start, finish, untilCommitted } = await scene();
    await leave([0, 1, 5]);

    const second = await start({ failing: [5], transactional: true, parallel: { max: 2 } });
    await untilCommitted(5);
    await second.untilCalls(3);
    await second.app.stop();

    expect(second.calls).toEqual([0, 1, 5]);
    expect(await finish()).toEqual([5]);
  });

  test.each([
    ['without parallel', { parallel: undefined, ackMode: 'record' }, 1],
    ['with rememberFinished off', { parallel: { ...PARALLEL.parallel, rememberFinished: false } }, 10],
  ])('are not stored %s', async (_, options, calls) => {
    const { start, stored } = await scene();
    const { app, untilCalls } = await start({ failing: [0], ...options });

    await untilCalls(calls);
    await app.stop();
    expect(await stored()).toMatchObject({ offset: 0n, metadata: '' });
  });

  test('are stored behind the partition count', async () => {
    const { leave, store, stored, finish } = await scene();

    await store(0, '');
    await leave([0], { autoOffsetReset: 'latest' });

    expect((await stored()).metadata).toMatch(/^klamm:partitions=1;klamm:progress=1,0,/);
    expect(await finish()).toEqual([0]);
  });
});

describe('finished records are handled again', () => {
  test('after a seek to the same offset, which also removes them from the commit', async () => {
    const { start, topic, stored, finish } = await scene();
    const { app, listener, untilCalls } = await start({ failing: [0] });

    await untilCalls(10);
    await until(async () => (await stored())?.metadata);

    listener.pause();
    listener.seek({ topic, partition: 0, offset: 0n });
    await until(async () => (await stored()).metadata === '');
    await app.stop();

    expect(await finish()).toEqual(range(10));
  });

  test('after a seek in onPartitionsAssigned, even if the committed offset was fetched first', async () => {
    const { leave, finish } = await scene();
    const { proxy, client } = await proxied();
    await leave([0]);

    async function onPartitionsAssigned([partition], { seek }) {
      await until(() => proxy.requestsOf('OffsetFetch').length > 0);
      await untilMore(proxy, 'Heartbeat', 1);
      seek({ ...partition, offset: 0n });
    }

    expect(await finish({ client, onPartitionsAssigned })).toEqual(range(10));
  });

  test('if a tool moves the offset and keeps the metadata', async () => {
    const { leave, store, stored, finish } = await scene();

    await leave([3]);
    await store(2, (await stored()).metadata);
    expect(await finish()).toEqual(range(10).slice(2));
  });

  test.each([
    [
      'they were read from another topic of the same name',
      () => ({ logId: 'q1Sh-9_ISia_zwGINzRvyQ' }),
      range(10),
    ],
    [
      'their leader epoch has changed, as after a truncation',
      ({ epochs: [all] }) => ({
        epochs: [
          { ...all, to: 6 },
          { ...all, from: 6, epoch: all.epoch + 1 },
        ],
      }),
      [0, 6, 7, 8, 9],
    ],
  ])('if %s', async (_, change, expected) => {
    const { topic, leave, store, progress, finish } = await scene();
    await leave([0]);

    const before = (await progress())!;
    await store(0, PREFIX + encodeProgress({ ...before, ...change(before) }, `${topic}-0`, 4000));
    expect(await finish()).toEqual(expected);
  });

  test('if the metadata is damaged', async () => {
    const { leave, store, stored, finish } = await scene();

    await leave([0]);
    await store(0, (await stored()).metadata.slice(0, -1));
    expect(await finish()).toEqual(range(10));
  });

  test('without topic ids, only if the record at the commit has another timestamp', async () => {
    const { topic, leave, start, store, progress, finish } = await scene();
    const { proxy, client } = await proxied();

    proxy.onRequest = (exchange) => {
      if (exchange.api === 'Metadata')
        exchange.onResponse = ({ topics }) => topics.forEach((topic) => (topic.topicId = ZERO_UUID));
    };

    await leave([0, 9], { client });
    const second = await start({ failing: [0, 9], client });
    await second.untilCalls(2);
    await second.app.stop();

    const before = (await progress())!;
    expect(second.calls).toEqual([0, 9]);
    expect(before.logId).toMatch(/^@\d+$/);

    await store(0, PREFIX + encodeProgress({ ...before, logId: '@1' }, `${topic}-0`, 4000));
    expect(await finish({ client })).toEqual(range(10));
  });

  test('if the broker refuses all metadata, and the offset is still committed', async () => {
    const { leave, committed } = await scene();
    const logger = recordingLogger();
    const { proxy, client } = await proxied({ logger });
    const metadataOf = (exchange) => exchange.request().topics[0].partitions[0].committedMetadata;

    proxy.onRequest = (exchange) => {
      if (exchange.api === 'OffsetCommit' && metadataOf(exchange))
        exchange.onResponse = ({ topics }) =>
          (topics[0].partitions[0].errorCode = ErrorCode.INVALID_COMMIT_OFFSET_SIZE);
    };

    await leave([3], { client });

    expect(await committed()).toEqual([3]);
    expect(metadataOf(proxy.requestsOf('OffsetCommit').at(-1))).toBe('');
    expect(logger.lines.filter(({ message }) => message.includes('refused a commit'))).toHaveLength(1);
  });
});

describe('a healthy listener with maxCrashes', () => {
  test('commits once before its first call, not for each record, and leaves no mark after a stop', async () => {
    const { start, untilCommitted, progress, stored } = await scene(2000);
    const { proxy, client } = await proxied();
    const seenAtFirstCall = [];

    async function noteMarks(_, next) {
      if (seenAtFirstCall.length === 0) seenAtFirstCall.push((await progress())?.marks);
      return next();
    }

    const { app } = await start({ client, maxCrashes: 2, parallel: undefined, interceptors: [noteMarks] });
    await untilCommitted(2000);
    await app.stop();

    expect(seenAtFirstCall).toMatchObject([{ isInUse: true, isWatched: false }]);
    expect(proxy.requestsOf('OffsetCommit').length).toBeLessThan(20);
    expect((await stored()).metadata).toBe('');
  });
});
