import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test } from 'vitest';
import { decodeProgress } from '../../../../src/listener/progress/progress-format.js';
import { createTopic, range, readAll, uniqueName } from '../../../support/kafka.js';
import { stage } from '../../../support/listeners.js';
import { launch } from '../../../support/processes.js';
import { until } from '../../../support/wait.js';
import type { Plan } from './crashing-program.js';

const directory = mkdtempSync(join(tmpdir(), 'klamm-test-'));
const program = join(directory, 'program.mjs');
const PARALLEL = { parallel: { max: 20, ordering: 'none' } };

beforeAll(async () => {
  const entryPoints = [fileURLToPath(new URL('./crashing-program.ts', import.meta.url))];
  await build({ entryPoints, outfile: program, bundle: true, platform: 'node', format: 'esm' });
});

afterAll(() => rmSync(directory, { recursive: true, force: true }));

/** A topic with the values from 0 to `count`, and a service that reads it. */
async function service({ count = 200, partitions = 1, options = {}, plan = {} as Partial<Plan> }) {
  const staged = await stage({ partitions });
  const { kafka, topic, id, send, committed } = staged;
  const deadLetterTopic = await createTopic(kafka, { name: `${topic}-dlt`, partitions });
  const lives: ReturnType<typeof start>[] = [];

  await send(range(count).map((value) => ({ value: String(value), partition: value % partitions })));

  function start(changes: Partial<Plan> = {}) {
    const listeners = [{ ...staged.options, ...options }, ...(plan.listeners ?? [])];
    const whole = { bootstrapServers: inject('bootstrapServers'), ...plan, listeners, ...changes };

    // Without this limit, exhausting the heap would write a core file.
    const command = ['-c', 'ulimit -c 0; exec "$@"', 'sh', process.execPath, '--max-old-space-size=64'];
    const { child, output, ended } = launch('sh', [...command, program, JSON.stringify(whole)]);

    const life = {
      hasEnded: false,
      events: (name: string) =>
        output.stdout
          .split('\n')
          .slice(0, -1)
          .map((line) => JSON.parse(line))
          .filter(({ event }) => event === name),
      signal: (signal: NodeJS.Signals) => (child.kill(signal), ended),
      ended,
    };

    void ended.then(() => (life.hasEnded = true));
    onTestFinished(() => void child.kill('SIGKILL'));
    lives.push(life);
    return life;
  }

  const isCommitted = async () => (await committed()).reduce((sum, offset) => sum + offset, 0) >= count;

  /** Restarts the service after each crash until `isDone`, and gives the number of restarts. */
  async function supervise(isDone: (life) => unknown = isCommitted) {
    for (let restarts = 0; restarts < 20; restarts++) {
      const life = start();

      await until(async () => life.hasEnded || (await isDone(life)), 'a crash, or the end of the work');
      if (life.hasEnded) continue;

      expect((await life.signal('SIGTERM')).status).toBe(0);
      return restarts;
    }

    throw new Error('The service keeps crashing.');
  }

  const all = (name: string) => lives.flatMap((life) => life.events(name));
  const deadLetters = () => readAll(kafka, deadLetterTopic, { isolationLevel: 'read_committed' });

  async function marks() {
    const [stored] = await kafka.admin.listGroupOffsets(id);
    return (
      stored &&
      decodeProgress(
        stored.metadata.replace('klamm:progress=', ''),
        `${topic}-${stored.partition}`,
        stored.offset,
      )?.marks
    );
  }

  /** Checks that exactly these values are dead letters, and that all others were handled. */
  async function expectSetAside(values: string[]) {
    const handled = new Set(all('done').flatMap((done) => done.values));
    const letters = new Set((await deadLetters()).map(({ value }) => value));

    expect(letters).toEqual(new Set(values));
    expect(
      range(count).filter((value) => !handled.has(String(value)) && !letters.has(String(value))),
    ).toEqual([]);
  }

  return { ...staged, start, supervise, all, deadLetters, marks, expectSetAside };
}

describe('a record that ends the process', () => {
  test('is a dead letter within six restarts, among 200 records at max 20', async () => {
    const { supervise, expectSetAside, all, deadLetters, marks } = await service({
      options: PARALLEL,
      plan: { culprits: ['137'] },
    });

    expect(await supervise()).toBe(5);
    await expectSetAside(['137']);

    const calls = all('call').filter(({ values }) => values[0] === '137');
    const [{ headers }] = await deadLetters();

    expect(calls.slice(3)).toMatchObject([
      { attempt: 1, others: 0 },
      { attempt: 2, others: 0 },
    ]);
    expect(headers.getString('kafka_dlt-exception-message')).toContain('The process ended 2 times');
    expect(all('log').map(({ message }) => message)).toContainEqual(expect.stringContaining('crash 2 of 2'));
    expect(await marks()).toBeUndefined();
  });

  test.each([
    ['exhausts the heap', PARALLEL, { crash: 'heap' }],
    ['has no parallel', {}, {}],
    [
      'does not remember finished records',
      { parallel: { ...PARALLEL.parallel, rememberFinished: false } },
      {},
    ],
    ["has ackMode 'record'", { ...PARALLEL, ackMode: 'record' }, {}],
    ["has ackMode 'time'", { ...PARALLEL, ackMode: 'time', ackTimeMs: 500 }, {}],
    ["has ackMode 'count'", { ackMode: 'count', ackCount: 1 }, {}],
    ["has ackMode 'manualImmediate'", { ...PARALLEL, ackMode: 'manualImmediate' }, {}],
    ['crashes between its return and its ack()', { ackMode: 'manual' }, { crash: 'after-return' }],
    [
      'has a rate limit and a breaker',
      { ...PARALLEL, rateLimit: { max: 20, perMs: 50 }, circuitBreaker: true },
      {},
    ],
    ['takes batches', { batch: { maxSize: 25 } }, {}],
    ['is transactional', { transactional: { transactionalIdPrefix: uniqueName() } }, {}],
  ])('is set aside if the listener %s', async (_, options, plan) => {
    const { supervise, expectSetAside } = await service({
      count: 60,
      partitions: 2,
      options,
      plan: { culprits: ['37'], ...plan } as Partial<Plan>,
    });

    expect(await supervise()).toBeLessThanOrEqual(6);
    await expectSetAside(['37']);
  });

  test('is set aside with several others, in several partitions and members', async () => {
    const culprits = ['10', '13', '14', '150'];
    const { supervise, expectSetAside } = await service({
      partitions: 3,
      options: { ...PARALLEL, concurrency: 2, heartbeatIntervalMs: 100 },
      plan: { culprits },
    });

    await supervise();
    await expectSetAside(culprits);
  });

  test('is found far into a backlog', async () => {
    const { supervise, expectSetAside, all } = await service({
      count: 20_000,
      options: { parallel: { max: 100, ordering: 'none' }, ackMode: 'time', ackTimeMs: 1000 },
      plan: { culprits: ['15000'], callMs: 0 },
    });

    expect(await supervise()).toBeLessThanOrEqual(6);
    await expectSetAside(['15000']);
    expect(all('call').length).toBeLessThan(40_000);
  });

  test('goes from a retry topic straight to the dead letters', async () => {
    const { kafka, topic, supervise, expectSetAside, deadLetters, committed } = await service({
      count: 20,
      options: { retry: { attempts: 5, delayMs: 50, multiplier: 1, topics: {} } },
      plan: { culprits: ['7'], crashesInRetryTopic: true },
    });

    await supervise(async () => (await committed())[0] === 20 && (await deadLetters()).length > 0);
    await expectSetAside(['7']);

    const retried = await readAll(kafka, `${topic}-retry`);
    expect(retried.map(({ headers }) => headers.get('retry_topic-attempts')!.readInt32BE())).not.toContain(3);
  });

  test("runs with no call of another listener beside it, and that listener's records are not blamed", async () => {
    const other = await stage();
    await other.send(range(300).map((value) => `other-${value}`));
    await createTopic(other.kafka, { name: `${other.topic}-dlt` });

    const { supervise, expectSetAside, all, committed } = await service({
      count: 40,
      options: PARALLEL,
      plan: {
        culprits: ['30'],
        callMs: 20,
        listeners: [{ ...other.options, parallel: { max: 5, ordering: 'none' } }],
      },
    });

    await supervise(async () => (await committed())[0] === 40 && (await other.committed())[0] === 300);
    await expectSetAside(['30']);

    const calls = all('call').filter(({ values }) => values[0] === '30');
    expect(calls.slice(-2).map(({ others }) => others)).toEqual([0, 0]);
    expect(await readAll(other.kafka, `${other.topic}-dlt`)).toEqual([]);
  });

  test('is stuck without recover, and shows in health', async () => {
    const { supervise, committed, all } = await service({
      count: 10,
      options: { maxCrashes: 1 },
      plan: { culprits: ['4'], hasRecover: false },
    });

    const isReported = (life) =>
      JSON.stringify(life.events('health').at(-1) ?? '').includes('The process ended once');

    expect(await supervise(isReported)).toBe(4);
    expect(await supervise(isReported)).toBe(0);
    expect(await committed()).toEqual([4]);
    expect(all('health').at(-1).health.healthy).toBe(false);
  });
});

describe('a process that is killed', () => {
  test('again and again has no record set aside', async () => {
    const { start, supervise, expectSetAside } = await service({
      count: 600,
      partitions: 2,
      options: PARALLEL,
      plan: { callMs: 10 },
    });

    for (let kill = 0; kill < 8; kill++) {
      const life = start();

      await until(() => life.events('call').length >= 10);
      await life.signal('SIGKILL');
    }

    expect(await supervise()).toBe(0);
    await expectSetAside([]);
  });

  test('once keeps its parallelism', async () => {
    const { start, supervise, all } = await service({ count: 400, options: PARALLEL, plan: { callMs: 20 } });
    const first = start();

    await until(() => first.events('call').length >= 20);
    await first.signal('SIGKILL');
    await supervise();

    const later = all('call').slice(first.events('call').length);
    expect(later.filter(({ others }) => others === 0).length).toBeLessThan(later.length / 10);
  });

  test.each([
    ['a plain', {}],
    ['a transactional', { transactional: { transactionalIdPrefix: uniqueName() } }],
  ])('during the stop of %s listener blames no record, not even a suspect', async (_, options) => {
    const { start, supervise, marks, expectSetAside } = await service({
      count: 5,
      options: { ...options, maxCrashes: 1 },
    });

    async function startAndHang() {
      const life = start({ hangsAt: '2' });

      await until(() => life.events('call').some(({ values }) => values[0] === '2'));
      return life;
    }

    for (let kill = 0; kill < 3; kill++) await (await startAndHang()).signal('SIGKILL');

    const life = await startAndHang();
    expect(await marks()).toMatchObject({ runningAlone: 2 });

    void life.signal('SIGTERM');
    await until(async () => !(await marks())?.isInUse);
    await life.signal('SIGKILL');

    await supervise();
    await expectSetAside([]);
  });
});
