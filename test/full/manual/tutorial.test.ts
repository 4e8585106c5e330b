/**
 * Follows docs/tutorial.md as a reader would, in an empty folder that holds only the tarball. Each code block of the
 * page is one step:
 *
 * - `sh` is typed into a terminal. A word after the language, as in `sh broker`, names a terminal other than the first.
 * - `text` is the next output in that terminal. `…` matches anything, and at a line `^C` the test sends SIGTERM.
 * - Any other block is a file, and its first line has its name.
 *
 * The test replaces the two ports with free ones, and changes nothing else. It installs packages with npm.
 */
import { readFileSync } from 'node:fs';
import { copyFile, mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { Kafka, KafkaApplication } from '../../../src/index.js';
import { EmbeddedKafka } from '../../../src/testing/index.js';
import { reservePort } from '../../../src/testing/ports.js';
import { codeBlocksIn, type CodeBlock } from '../../support/manual.js';
import { packWorkingTree } from '../../support/package.js';
import { Terminal } from '../../support/terminal.js';
import { until } from '../../support/wait.js';

describe('a reader of the tutorial', () => {
  let scratch: string;
  let project: string;
  let blocksOf: (page: string) => CodeBlock[];
  let terminals: Record<string, Terminal>;

  async function follow({ language, label, code }: CodeBlock): Promise<void> {
    const terminal = terminals[label || 'first'];

    if (language === 'text') {
      const [before, after] = code.split('^C\n');
      await terminal.read(before);
      if (after === undefined) return;

      terminal.signal('SIGTERM');
      await terminal.read(after);
      return terminal.finish();
    }

    await terminals.first.finish();

    if (language !== 'sh') return writeFile(join(project, /^\/\/ (\S+)\n/.exec(code)[1]), code);
    await terminal.type(code, code.startsWith('mkdir') ? join(project, '..') : project);
  }

  beforeAll(async () => {
    scratch = await mkdtemp(join(tmpdir(), 'klamm-tutorial-'));
    project = join(scratch, 'reader', 'order-service');

    const { tarball } = await packWorkingTree(scratch);
    await mkdir(join(scratch, 'reader'));
    await copyFile(tarball, join(scratch, 'reader', basename(tarball)));

    const reserved = [await reservePort('127.0.0.1'), await reservePort('127.0.0.1')];
    const [brokerPort, httpPort] = reserved.map(({ port }) => port);
    for (const port of reserved) port.release();

    blocksOf = (page) =>
      codeBlocksIn(
        readFileSync(page, 'utf8')
          .replace(/\b9092\b/g, String(brokerPort))
          .replace(/\b8080\b/g, String(httpPort)),
      );

    // The reader's shell has none of the variables that Vitest, or the npm that runs it, has set.
    const inherited = Object.entries(process.env).filter(
      ([name]) => !/^(VITEST|NODE_ENV|KAFKA_|npm_(?!config_(registry|cache|userconfig)$))/.test(name),
    );
    const env = {
      ...Object.fromEntries(inherited),
      KAFKA_BOOTSTRAP_SERVERS: `localhost:${brokerPort}`,
      npm_config_audit: 'false',
      npm_config_prefer_offline: 'true',
    };

    terminals = { first: new Terminal(env), broker: new Terminal(env), service: new Terminal(env) };
  });

  afterAll(async () => {
    await Promise.all(Object.values(terminals ?? {}).map((terminal) => terminal.close()));
    await rm(scratch, { recursive: true, force: true });
  });

  it(
    'sees the output that the page shows, and ends with a project that type-checks',
    { timeout: 900_000 },
    async () => {
      const steps = blocksOf('docs/tutorial.md');
      expect(steps.filter(({ language }) => language === 'text').length).toBeGreaterThan(10);

      for (const step of steps) await follow(step);

      await terminals.first.type('npx tsc', project);
      await expect(terminals.first.finish()).resolves.toBeUndefined();
    },
  );

  // The remaining tests use the project and the broker that the tutorial has left behind.

  it("can run the README's first example, and stop it", async () => {
    const [{ code }] = blocksOf('README.md');
    await writeFile(join(project, 'main.mts'), code);

    await terminals.service.type('node --import tsx main.mts', project);
    await terminals.service.read('Billing ada for 42');
    terminals.service.signal('SIGTERM');

    await expect(terminals.service.finish()).resolves.toBeUndefined();
  });

  it('can run the tests of docs/testing.md', async () => {
    const steps = blocksOf('docs/testing.md').filter(
      ({ language, code }) => language === 'sh' || code.startsWith('// '),
    );
    expect(steps.filter(({ language }) => language === 'sh')).toHaveLength(3);

    for (const step of steps) await follow(step);
    await expect(terminals.first.finish()).resolves.toBeUndefined();
  });
});

describe('as the tutorial says,', () => {
  async function setUp(listenerOptions = {}, kafkaOptions = {}) {
    const cluster = await EmbeddedKafka.start();
    const warnings: string[] = [];
    const logger = { debug() {}, info() {}, warn: (message) => warnings.push(message), error() {} };
    const kafka = new Kafka({ bootstrapServers: cluster.bootstrapServers, logger, ...kafkaOptions });
    onTestFinished(() => kafka.close().finally(() => cluster.stop()));

    const app = new KafkaApplication(kafka);
    app.listen({ id: 'billing', topics: ['ordres'], ...listenerOptions }, () => {});
    return { cluster, kafka, app, warnings };
  }

  it('start() rejects after defaultApiTimeoutMs if the broker is down', async () => {
    const { cluster, app } = await setUp({}, { defaultApiTimeoutMs: 1000 });
    const address = String(cluster.bootstrapServers);
    await cluster.kill(1);

    await expect(app.start()).rejects.toMatchObject({
      name: 'TimeoutError',
      message: expect.stringContaining(address),
    });
  });

  it('a running listener is unhealthy while the broker is down, and recovers by itself', async () => {
    const { cluster, app } = await setUp();
    await app.start();

    await cluster.kill(1);
    await until(() => !app.health().healthy);
    await cluster.restart(1);
    await until(() => app.health().healthy);

    expect(app.listener('billing').state).toBe('running');
  });

  it('a mistyped topic is created, and the listener is healthy', async () => {
    const { kafka, app } = await setUp();
    await app.start();

    expect(await kafka.admin.listTopics()).toEqual(['ordres']);
    expect(app.health().healthy).toBe(true);
  });

  it('a mistyped topic shows in the log and in health() with allowAutoCreateTopics: false', async () => {
    const { kafka, app, warnings } = await setUp({ allowAutoCreateTopics: false });
    await app.start();
    await until(() => warnings.some((warning) => warning.includes('ordres')));

    expect(app.health().listeners[0].problems).toMatchObject([{ code: 'UNKNOWN_TOPIC_OR_PARTITION' }]);
    expect(await kafka.admin.listTopics()).toEqual([]);
  });
});
