/** The package as users get it: installed outside the checkout, from a tarball and from git. */
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, inject, it } from 'vitest';
import { CODECS } from '../support/interop.js';
import { uniqueName } from '../support/kafka.js';
import { copyWorkingTree, pack, ROOT } from '../support/package.js';
import { launch, outputOf, WITHOUT_REQUIRE_OF_ESM } from '../support/processes.js';

/** Valid as JavaScript of either module kind, after a line that brings in `Kafka` and `serdes`. */
const ROUND_TRIP = `
  async function main([bootstrapServers, topic]) {
    const kafka = new Kafka({ bootstrapServers });
    const codecs = ${JSON.stringify(CODECS)};
    await kafka.admin.createTopics([{ name: topic, partitions: 1 }]);

    for (const compressionType of codecs) {
      await kafka.producer({ compressionType }).send({ topic, value: compressionType.padEnd(1000) });
    }

    const options = { groupId: topic, topics: [topic], autoOffsetReset: 'earliest', value: serdes.string };

    for await (const { value, offset } of kafka.consumer(options)) {
      console.log(value.trim());
      if (Number(offset) === codecs.length - 1) break;
    }

    await kafka.close();
  }

  main(process.argv.slice(2));
`;

const TYPED_PROGRAM = `
  import { Kafka, KafkaError, serdes, type ConsumerRecord } from 'klamm';

  async function main(bootstrapServers: string, topic: string): Promise<void> {
    let client: Kafka;

    {
      await using kafka = (client = new Kafka({ bootstrapServers }));
      await kafka.admin.createTopics([{ name: topic, partitions: 1 }]);

      const value = serdes.json<{ total: number }>();

      {
        await using producer = kafka.producer({ value, lingerMs: 100_000 });
        // Nothing but the disposal sends this in time.
        void producer.send({ topic, value: { total: 42 } });

        // @ts-expect-error The serde types the value.
        void (() => producer.send({ topic, value: 'text' }));
      }

      await using consumer = kafka.consumer({ topicPartitions: [{ topic, offset: 'beginning' }], value });

      for await (const record of consumer) {
        const typed: ConsumerRecord<Buffer, { total: number }> = record;
        console.log(typed.value?.total);
        break;
      }
    }

    await client.admin.listTopics().catch((error) => console.log(error instanceof KafkaError && error.code));
  }

  void main(process.argv[2], process.argv[3]);
`;

const TYPED_TEST = `
  import { EmbeddedKafka } from 'klamm/testing';

  export const started: Promise<EmbeddedKafka> = EmbeddedKafka.start({ engine: 'apache' });
  // @ts-expect-error Options are typed.
  void EmbeddedKafka.start({ brokers: 'three' });
`;

let scratch: string;
let repository: string;

/** Commits the working tree to a new repository, so that uncommitted work is tested and dist/ is not. */
beforeAll(async () => {
  scratch = await mkdtemp(join(tmpdir(), 'klamm-package-'));
  repository = join(scratch, 'repository');

  await copyWorkingTree(repository);

  const author = ['-c', 'user.name=Test', '-c', 'user.email=test@example.invalid'];

  for (const args of [['init'], ['add', '.'], ['commit', '--no-gpg-sign', '--no-verify', '-m', 'Snapshot']]) {
    await outputOf('git', [...author, ...args], { cwd: repository });
  }
});

afterAll(() => rm(scratch, { recursive: true, force: true }));

async function createProject(name: string, dependencies: string[]): Promise<string> {
  const cwd = join(scratch, name);

  await mkdir(cwd);
  await writeFile(join(cwd, 'package.json'), JSON.stringify({ name, private: true }));
  await outputOf('npm', ['install', '--prefer-offline', '--no-audit', ...dependencies], { cwd });
  return cwd;
}

async function linesFrom(cwd: string, args: string[]): Promise<string[]> {
  const where = [inject('bootstrapServers'), uniqueName('package')];
  return (await outputOf(process.execPath, [...args, ...where], { cwd })).trim().split('\n');
}

function itMakesRoundTrips(project: () => string): void {
  it.each([
    { file: 'trip.mjs', head: "import { Kafka, serdes } from 'klamm';", flags: [] },
    { file: 'trip.cjs', head: "const { Kafka, serdes } = require('klamm');", flags: [] },
    {
      file: 'older-node.cjs',
      head: "const { Kafka, serdes } = require('klamm');",
      flags: WITHOUT_REQUIRE_OF_ESM,
    },
  ])('makes a round trip under every codec from $file', async ({ file, head, flags }) => {
    await writeFile(join(project(), file), head + ROUND_TRIP);

    expect(await linesFrom(project(), [...flags, file])).toEqual(CODECS);
  });
}

describe('from a git URL', () => {
  let project: string;

  beforeAll(async () => {
    project = await createProject('from-git', [`git+${pathToFileURL(repository).href}`]);
  });

  itMakesRoundTrips(() => project);
});

describe('from npm pack in a fresh clone, installed with --ignore-scripts', () => {
  let project: string;
  let installed: string;
  let tarball: string;

  beforeAll(async () => {
    ({ tarball } = await pack(repository));
    project = await createProject('from-tarball', [
      '--ignore-scripts',
      tarball,
      '@types/node@20',
      'typescript@5',
    ]);
    installed = join(project, 'node_modules', 'klamm');
  });

  /** TypeScript 5 is the project's, and 7 is the checkout's. */
  async function compile(major: number, files: Record<string, string>, options: object) {
    const cwd = await mkdtemp(join(project, 'typed-'));
    const compilerOptions = {
      strict: true,
      skipLibCheck: false,
      target: 'es2022',
      lib: ['es2022'],
      types: [],
      ...options,
    };

    for (const [name, source] of Object.entries(files)) await writeFile(join(cwd, name), source);
    await writeFile(join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions }));

    const tsc = join(major === 5 ? project : ROOT, 'node_modules', 'typescript', 'bin', 'tsc');
    return { cwd, ...(await launch(process.execPath, [tsc], { cwd }).ended) };
  }

  itMakesRoundTrips(() => project);

  it('holds the library, its sources, docs and licence, and nothing of the workshop', async () => {
    const entries = (await readdir(installed)).filter((name) => name !== 'README.md');

    expect(entries.sort()).toEqual([
      'CONTRIBUTING.md',
      'LICENSE',
      'bin',
      'dist',
      'docs',
      'package.json',
      'src',
    ]);
  });

  it.each([
    ['publint', 'run', '--strict'],
    ['attw', '--format', 'ascii'],
  ])('satisfies %s', async (tool, ...args) => {
    const outcome = await launch(join(ROOT, 'node_modules', '.bin', tool), [...args, tarball]).ended;

    expect(outcome).toMatchObject({ status: 0 });
  });

  it('has the klamm command', async () => {
    const command = join(project, 'node_modules', '.bin', 'klamm');

    expect(await outputOf(command, ['doctor', '--bootstrap-server', inject('bootstrapServers')])).toContain(
      inject('bootstrapServers'),
    );
  });

  it('starts an embedded cluster from the CommonJS build', async () => {
    const script = `
      require('klamm/testing').EmbeddedKafka.start({ engine: 'apache', topics: [{ name: 'orders' }] }).then(async (cluster) => {
        const kafka = new (require('klamm').Kafka)({ bootstrapServers: cluster.bootstrapServers });
        console.log((await kafka.admin.listTopics()).join());
        await kafka.close();
        await cluster.stop();
      });
    `;

    expect(await linesFrom(project, [...WITHOUT_REQUIRE_OF_ESM, '-e', script])).toEqual(['orders']);
  });

  it.each([
    { major: 7, file: 'main.mts', module: 'nodenext' },
    { major: 7, file: 'main.cts', module: 'node16' },
    { major: 5, file: 'main.mts', module: 'nodenext' },
    { major: 5, file: 'main.ts', module: 'commonjs' },
  ])(
    'types $file for strict TypeScript $major with $module, and runs its await using',
    async ({ major, file, module }) => {
      const files = { [file]: TYPED_PROGRAM, [file.replace('main', 'test')]: TYPED_TEST };
      const { cwd, ...outcome } = await compile(major, files, { module });

      expect(outcome).toMatchObject({ status: 0, stdout: '' });
      expect(await linesFrom(cwd, [file.replace(/ts$/, 'js')])).toEqual(['42', 'CLOSED']);
    },
  );

  it('types klamm/testing when nothing else is imported', async () => {
    const outcome = await compile(7, { 'test.mts': TYPED_TEST }, { module: 'nodenext' });

    expect(outcome).toMatchObject({ status: 0, stdout: '' });
  });

  it('has source maps that lead to sources that it ships', async () => {
    const files = await readdir(join(installed, 'dist'), { recursive: true });
    const maps = files.filter((path) => path.endsWith('.map')).map((path) => join(installed, 'dist', path));
    expect(maps).toContain(join(installed, 'dist', 'bundle', 'core.js.map'));

    for (const path of maps) {
      const { sources } = JSON.parse(await readFile(path, 'utf8'));
      const isShipped = (source) => source.endsWith('.ts') && existsSync(join(dirname(path), source));

      expect(new Set(sources.map(isShipped))).toEqual(new Set([true]));
    }
  });

  it.each([
    { build: 'ES module', flags: [] },
    { build: 'CommonJS', flags: WITHOUT_REQUIRE_OF_ESM },
  ])('shows the TypeScript line in a stack trace from the $build build', async ({ flags }) => {
    const script = "new (require('klamm').Kafka)({})";
    const { stderr } = await launch(process.execPath, [...flags, '--enable-source-maps', '-e', script], {
      cwd: project,
    }).ended;

    const [, path, line] = /at new Kafka \((.+\.ts):(\d+):\d+\)/.exec(stderr) ?? [];
    expect(path).toMatch(/node_modules.klamm.src.client.kafka\.ts$/);
    expect((await readFile(path, 'utf8')).split('\n')[Number(line) - 1]).toContain('new Cluster(');
  });
});
