import { once } from 'node:events';
import { readdir } from 'node:fs/promises';
import { text } from 'node:stream/consumers';
import { afterEach, expect, it, vi } from 'vitest';
import { EmbeddedKafka } from '../../../src/testing/index.js';
import { connect, read } from '../../support/kafka.js';
import { processesIn } from '../../support/processes.js';
import { needsRealKafka } from '../../support/real-kafka.js';
import { scratchDirectory, spawnScript } from '../../support/script.js';
import { until } from '../../support/wait.js';

const WITH_JVM = needsRealKafka("Apache Kafka's processes");

async function useTemporaryDirectory(): Promise<string> {
  const directory = await scratchDirectory();

  vi.stubEnv('TMPDIR', directory);
  return directory;
}

afterEach(() => vi.unstubAllEnvs());

it('runs one broker with the given properties, and leaves nothing after stop', WITH_JVM, async () => {
  const directory = await useTemporaryDirectory();
  await using cluster = await EmbeddedKafka.start({
    engine: 'apache',
    topics: [{ name: 'orders' }],
    brokerProperties: { 'message.max.bytes': 1000 },
  });
  const kafka = connect({ bootstrapServers: cluster.bootstrapServers });
  const producer = kafka.producer();

  await producer.send({ topic: 'orders', value: 'small' });
  await expect(producer.send({ topic: 'orders', value: 'x'.repeat(2000) })).rejects.toMatchObject({
    code: 'MESSAGE_TOO_LARGE',
  });
  expect(await read(kafka, 'orders', 1)).toMatchObject([{ value: 'small' }]);
  expect(processesIn(directory).filter((command) => command.includes('KlammBroker'))).toHaveLength(1);

  await kafka.close();
  await cluster.stop();
  expect(processesIn(directory)).toEqual([]);
  expect(await readdir(directory)).toEqual([]);
  await expect(cluster.restart(1)).rejects.toMatchObject({ code: 'CLOSED' });
});

it("fails with Kafka's own reason for a bad property, and leaves nothing", WITH_JVM, async () => {
  const directory = await useTemporaryDirectory();
  const start = EmbeddedKafka.start({ engine: 'apache', brokerProperties: { 'num.partitions': 'many' } });

  await expect(start).rejects.toMatchObject({
    code: 'BROKER_START_FAILED',
    message: expect.stringContaining('Invalid value many for configuration num.partitions'),
  });
  expect(processesIn(directory)).toEqual([]);
  expect(await readdir(directory)).toEqual([]);
});

it('refuses a bad key or advertised address, and then lets its process exit', WITH_JVM, async () => {
  const child = await spawnScript(`
    import { EmbeddedKafka } from './index.js';

    for (const listener of [{ advertise: () => 'nowhere' }, { protocol: 'SSL', tls: { key: 'k', cert: 'c' } }]) {
      await EmbeddedKafka.start({ engine: 'apache', listeners: [{ name: 'A', ...listener }] })
        .catch((error) => console.log(error.message));
    }
  `);

  expect((await text(child.stdout)).trim().split('\n')).toEqual([
    "advertise of listener A must give 'host:port', but gave 'nowhere'.",
    'tls.key must be the PEM text of a private key that is not encrypted.',
  ]);
});

it(
  'leaves no JVM and no data when its parent gets SIGKILL, even with a broker paused',
  WITH_JVM,
  async () => {
    const directory = await scratchDirectory();
    const parent = await spawnScript(
      `import { EmbeddedKafka } from './index.js';

    const cluster = await EmbeddedKafka.start({ engine: 'apache', controller: 'separate' });
    await cluster.pause(1);
    console.log('paused');`,
      { TMPDIR: directory },
    );

    await once(parent.stdout, 'data');
    expect(processesIn(directory).filter((command) => command.includes('KlammBroker'))).toHaveLength(2);

    parent.kill('SIGKILL');
    await until(() => processesIn(directory).length === 0);
    expect(await readdir(directory)).toEqual([]);
  },
);
