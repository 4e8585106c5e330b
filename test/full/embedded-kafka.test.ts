import { readdir } from 'node:fs/promises';
import { text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { fetchMetadata } from '../../src/testing/apache/broker-requests.js';
import { EmbeddedKafka } from '../../src/testing/index.js';
import { kcat } from '../support/kcat.js';
import { scratchDirectory, spawnScript } from '../support/script.js';

/** The first run of a release downloads it. */
const timeout = 600_000;

describe.each([
  { version: '3.9.2', coordination: 'KafkaRaftServer', brokers: 1 },
  { version: '2.1.0', coordination: 'ZooKeeperClient', brokers: 2 },
])('Apache Kafka $version', ({ version, coordination, brokers }) => {
  it('has topics, users and ACLs, and keeps records through a kill', { timeout }, async () => {
    await using cluster = await EmbeddedKafka.start({
      engine: 'apache',
      version,
      brokers,
      topics: [{ name: 'orders', replicationFactor: 1 }],
      listeners: [{ name: 'LOGIN', protocol: 'SASL_PLAINTEXT' }],
      sasl: { users: { 'al*ce, b': 'secret' } },
      acls: true,
    });
    const client = kcat(cluster.bootstrapServers);
    const user = kcat(cluster.bootstrapServersOf('LOGIN'), {
      'security.protocol': 'SASL_PLAINTEXT',
      'sasl.mechanism': 'SCRAM-SHA-512',
      'sasl.username': 'al*ce, b',
      'sasl.password': 'secret',
    });

    expect(await cluster.logOf(1)).toMatch(new RegExp(`Kafka version ?: ${version}`));
    expect(await cluster.logOf(1)).toContain(coordination);
    await expect(user.write('orders', 'denied')).rejects.toThrow('Topic authorization failed');
    await client.write('orders', 'kept');

    const { leader } = (await client.list()).topics[0]!.partitions[0]!;
    await cluster.kill(leader);
    await cluster.restart(leader);

    expect(await client.read('orders')).toEqual(['kept']);
  });
});

it('runs three voters, of which any one may be restarted', async () => {
  await using cluster = await EmbeddedKafka.start({
    engine: 'apache',
    brokers: 3,
    controller: 'combined',
    topics: [{ name: 'orders' }],
  });
  await kcat(cluster.bootstrapServers).write('orders', 'kept');

  await cluster.restart(1);

  const log = await cluster.logOf(1);
  expect(log).toContain('process.roles = [broker, controller]');
  expect(log).toContain('Transition from SHUTTING_DOWN to SHUTDOWN');
  expect((await fetchMetadata(cluster.addressOf(1))).brokers).toHaveLength(3);
  expect(await kcat(cluster.bootstrapServers).read('orders')).toEqual(['kept']);
});

it("fails with Kafka's own reason for a topic that it refuses", async () => {
  const topics = [{ name: 'orders', configs: { 'retention.days': '1' } }];

  await expect(EmbeddedKafka.start({ engine: 'apache', topics })).rejects.toMatchObject({
    code: 'INVALID_CONFIG',
    message: expect.stringMatching(/create topic "orders".*retention\.days/),
  });
});

it('passes jvmOptions to the JVM', async () => {
  await expect(EmbeddedKafka.start({ engine: 'apache', jvmOptions: ['-XX:+NoSuchFlag'] })).rejects.toThrow(
    "Unrecognized VM option 'NoSuchFlag'",
  );
});

it('starts in two processes that fill one empty cache at once', { timeout }, async () => {
  const KLAMM_CACHE_DIR = await scratchDirectory();
  const script = `
    import { EmbeddedKafka } from './index.js';

    const cluster = await EmbeddedKafka.start({ engine: 'apache', topics: [{ name: 'orders' }] });
    await cluster.stop();
    console.log(cluster.bootstrapServers);
  `;

  const children = await Promise.all([1, 2].map(() => spawnScript(script, { KLAMM_CACHE_DIR })));
  const outputs = await Promise.all(children.map(({ stdout }) => text(stdout)));
  const entries = (await readdir(KLAMM_CACHE_DIR)).sort();

  expect(outputs).toEqual([1, 2].map(() => expect.stringMatching(/^127\.0\.0\.1:\d+\n$/)));
  expect(entries.map((name) => name.replace(/-\w{12}$/, ''))).toEqual(['archive', 'classes', 'kafka-4.4.0']);
  expect(await readdir(`${KLAMM_CACHE_DIR}/${entries[0]}`)).toContain('classes.jsa');
});
