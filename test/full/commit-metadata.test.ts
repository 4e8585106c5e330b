/** Commit metadata with other clients, with a broker that allows little of it, and with members that stall. */
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test } from 'vitest';
import { decodeProgress, encodeProgress } from '../../src/listener/progress/progress-format.js';
import { ErrorCode } from '../../src/protocol/error-codes.js';
import { EmbeddedKafka } from '../../src/testing/index.js';
import { proxied } from '../support/consumers.js';
import { startJavaConsumers } from '../support/java-consumers.js';
import { range, recordingLogger } from '../support/kafka.js';
import { application, fail, gate, QUICK, stage } from '../support/listeners.js';
import { load, RELEASES, unpack } from '../support/releases.js';
import { until } from '../support/wait.js';

const PREFIX = 'klamm:progress=';
const PARALLEL = {
  parallel: { max: 10, ordering: 'none' },
  retry: { delayMs: 600_000, maxDelayMs: 600_000 },
};

const codesOf = (listener) => listener.health().problems.map(({ code }) => code);

/** Leaves the values that `fails` accepts unfinished, and finishes the other values from 0 to `count`. */
async function leave(count: number, fails: (value: number) => boolean, stageOptions = {}) {
  const staged = await stage(stageOptions);
  let calls = 0;

  await staged.send(range(count));
  staged.app.listen({ ...staged.options, ...PARALLEL }, (value) => (calls++, fails(Number(value)) && fail()));

  await staged.app.start();
  await until(() => calls === count);
  await staged.app.stop();
  return staged;
}

describe('a group with progress in its metadata is taken over at its committed offset', () => {
  async function leaveThird() {
    const staged = await leave(10, (value) => value === 3);

    expect((await staged.kafka.admin.listGroupOffsets(staged.id))[0].metadata).toContain(PREFIX);
    return staged;
  }

  test('by the Java client', async () => {
    const java = await startJavaConsumers(inject('bootstrapServers'));
    onTestFinished(() => java.close());

    const { topic, id } = await leaveThird();
    const consumer = java.join([topic], { 'group.id': id });

    await until(() => consumer.values().length === 7);
    expect(consumer.values().map(Number)).toEqual(range(10).slice(3));
  });

  describe.each(RELEASES)('by release $version', (release) => {
    const klamm = load(join(unpack(release), 'package/dist/bundle/index.js'));

    test('which replaces the metadata', async () => {
      const { kafka, id, options, untilCommitted } = await leaveThird();
      const client = new klamm.Kafka({
        bootstrapServers: inject('bootstrapServers'),
        logger: recordingLogger(),
      });
      const app = new klamm.KafkaApplication(client, { listener: QUICK });
      const values = [];

      onTestFinished(() => client.close());
      app.listen({ ...options, ...PARALLEL }, (value) => void values.push(Number(value)));
      await app.start();
      await untilCommitted(10);

      expect(values).toEqual(range(10).slice(3));
      expect((await kafka.admin.listGroupOffsets(id))[0].metadata).toBe('');
    });
  });
});

describe('with a low offset.metadata.max.bytes', () => {
  const clusters = new Map<number, EmbeddedKafka>();
  const clientOf = (limit: number) => ({
    client: { bootstrapServers: clusters.get(limit)!.bootstrapServers },
  });

  beforeAll(async () => {
    for (const [limit, engine] of [
      [200, 'apache'],
      [20, 'memory'],
    ] as const)
      clusters.set(
        limit,
        await EmbeddedKafka.start({ engine, brokerProperties: { 'offset.metadata.max.bytes': limit } }),
      );
  });

  afterAll(() => Promise.all([...clusters.values()].map((cluster) => cluster.stop())));

  test.each([
    ['a plain', PARALLEL],
    ['a transactional', { parallel: { max: 2 }, transactional: true }],
  ])('%s listener repeats the highest finished records, and skips none', async (_, options) => {
    const isLeft = (value: number) => value % 10 === 5;
    const staged = await leave(1500, isLeft, clientOf(200));
    const app = application(staged.kafka);
    const values = [];

    expect(await staged.committed()).toEqual([5]);
    expect(staged.logger.lines.filter(({ message }) => message.includes('refused a commit'))).toHaveLength(1);

    app.listen(
      { ...staged.options, ...options, batch: { maxSize: 20 } },
      (batch) => void values.push(...batch.map(Number)),
    );
    await app.start();
    await staged.untilCommitted(1500);

    expect(values.filter(isLeft)).toEqual(range(1500).filter(isLeft));
    expect(values.slice(0, 3)).toEqual([5, 15, 25]);
    expect(values).toContain(1499);
  });

  test('maxCrashes lets the listener work, and reports that it has no effect', async () => {
    const { app, options, send, untilCommitted } = await stage(clientOf(20));
    const listener = app.listen({ ...options, maxCrashes: 2 }, () => {});

    await send(range(5));
    await app.start();
    await untilCommitted(5);
    expect(codesOf(listener)).toEqual(['CRASHES_NOT_COUNTED']);
  });
});

describe('a listener with maxCrashes', () => {
  /** A group whose records before offset 3 are suspects. */
  async function withSuspects() {
    const staged = await stage();
    const { kafka, topic, id } = staged;
    const marks = { runId: 1, isInUse: false, isWatched: false, suspectsBefore: 3, counts: [] };
    const progress = { offset: 0, logId: '', epochs: [], finished: [], failed: [], marks };

    await staged.send(range(5));
    await kafka.admin.setGroupOffsets(id, [
      {
        topic,
        partition: 0,
        offset: 0n,
        metadata: PREFIX + encodeProgress(progress as never, `${topic}-0`, 4000),
      },
    ]);

    async function storedMarks() {
      const [{ metadata, offset }] = await kafka.admin.listGroupOffsets(id);
      return decodeProgress(metadata.slice(PREFIX.length), `${topic}-0`, offset)?.marks;
    }

    return { ...staged, storedMarks };
  }

  test('shows in health that its first commit keeps failing, and starts once it succeeds', async () => {
    const { options, send, untilCommitted } = await stage();
    const { proxy, client } = await proxied();
    const app = application(client);
    const values = [];

    await send(range(3));
    const listener = app.listen(
      { ...options, maxCrashes: 2, maxPollIntervalMs: 3000 },
      (value) => void values.push(value),
    );

    proxy.onRequest = (exchange) => {
      if (exchange.api === 'OffsetCommit')
        exchange.onResponse = ({ topics }) =>
          (topics[0].partitions[0].errorCode = ErrorCode.COORDINATOR_LOAD_IN_PROGRESS);
    };

    const starting = app.start();
    await until(() => codesOf(listener).includes('WAITING_FOR_COMMIT'));
    expect(codesOf(listener)).not.toContain('MAX_POLL_INTERVAL_EXCEEDED');
    expect(values).toEqual([]);

    proxy.onRequest = () => {};
    await starting;
    await untilCommitted(3);
    expect(codesOf(listener)).toEqual([]);
  });

  test("removes a suspect's name before its hung call makes the member leave the group", async () => {
    const { app, options, storedMarks } = await withSuspects();
    const hung = gate();
    const listener = app.listen({ ...options, maxCrashes: 1, maxPollIntervalMs: 3000 }, () => hung.passed);

    await app.start();
    await until(async () => (await storedMarks())?.runningAlone === 0);
    await until(() => listener.assignment().length === 0);

    expect(await storedMarks()).toMatchObject({ runningAlone: undefined, counts: [] });
    hung.open();
  });

  test('counts no crash when it is fenced during a solo call, and gets the partition back', async () => {
    const { options, untilCommitted, storedMarks } = await withSuspects();
    const { proxy, client } = await proxied();
    const app = application(client);
    const values = [];

    app.listen(
      { ...options, maxCrashes: 1, recover: 'skip', sessionTimeoutMs: 6000 },
      async (value, { signal }) => {
        if (values.push(value) === 1) await until(() => signal.aborted);
      },
    );

    await app.start();
    await until(() => values.length === 1);
    expect(await storedMarks()).toMatchObject({ runningAlone: 0 });

    await proxy.onNext('Heartbeat', (exchange) => {
      exchange.onResponse = (response) => (response.errorCode = ErrorCode.ILLEGAL_GENERATION);
    });

    await untilCommitted(5);
    expect(values).toEqual(['0', '0', '1', '2', '3', '4']);
  });

  test("stops at once while a suspect waits for another listener's call, which shows in health", async () => {
    const other = await stage();
    const { app, options } = await withSuspects();
    const slow = gate();
    const values = [];

    other.app.listen({ ...other.options, maxCrashes: 2 }, (value) => (values.push(value), slow.passed));
    await other.send(['slow']);
    await other.app.start();
    await until(() => values.length === 1);

    const listener = app.listen({ ...options, maxCrashes: 2 }, (value) => void values.push(value));
    await app.start();
    await until(() => codesOf(listener).includes('WAITING_FOR_SUSPECT'));
    await app.stop();

    expect(values).toEqual(['slow']);
    slow.open();
    await other.untilCommitted(1);
  });
});
