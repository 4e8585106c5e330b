/** What stops other clients silently: logs that the cleaner has been through, and permissions that are taken away. */
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { Kafka } from '../../../src/index.js';
import { CompletedFetch } from '../../../src/client/consumer/completed-fetch.js';
import { CreateAcls, DeleteAcls, Fetch } from '../../../src/protocol/apis/index.js';
import { EmbeddedKafka } from '../../../src/testing/index.js';
import { ask, scene, untilRead, write } from '../../support/consumers.js';
import { connect, createTopic } from '../../support/kafka.js';
import { until } from '../../support/wait.js';

let cluster: EmbeddedKafka;

beforeAll(async () => {
  cluster = await EmbeddedKafka.start({
    engine: 'apache',
    listeners: [{ name: 'LOGIN', protocol: 'SASL_PLAINTEXT' }],
    sasl: { users: { alice: 'secret' } },
    acls: true,
    brokerProperties: { 'log.cleaner.backoff.ms': 100 },
  });
});

afterAll(() => cluster.stop());

const superUser = () => connect({ bootstrapServers: cluster.bootstrapServers });

describe('a compacted log', () => {
  const configs = { 'cleanup.policy': 'compact', 'segment.ms': 1, 'min.cleanable.dirty.ratio': 0 };
  const ONE_BATCH = { fetchMaxBytes: 1, maxPartitionFetchBytes: 1, autoCommitIntervalMs: 20 };

  /** The number of records in each batch that the log has now. */
  async function batchSizes(kafka: Kafka, topic: string) {
    const connection = await kafka.cluster.anyBroker.connection();
    const topics = [{ topic, partitions: [{ partition: 0, fetchOffset: 0n, partitionMaxBytes: 1 << 20 }] }];
    const request = { topics, maxWaitMs: 0, minBytes: 0, isolationLevel: 0 };
    const { responses } = await connection.send(Fetch, request, { maxVersion: 12 });

    const { batches } = new CompletedFetch(responses[0].partitions[0].records!, []);
    return batches.map((batch) => (batch.records(topic, 0, 1 << 20) as unknown[]).length);
  }

  /** Writes a, b, c in one batch, overwrites some from another producer, and waits until that batch has shrunk. */
  async function compact(overwritten: string[]) {
    const { kafka, topic, ...rest } = await scene({ kafka: superUser(), configs });
    const second = kafka.producer();
    const records = (keys: string[], age: string) =>
      keys.map((key) => ({ topic, key, value: `${age} ${key}` }));

    await kafka.producer({ lingerMs: 1000 }).sendAll(records(['a', 'b', 'c'], 'old'));
    await second.sendAll(records(overwritten, 'new'));

    // The cleaner leaves the newest segment alone, so more are written.
    let last;
    await until(async () => {
      last = await second.send({ topic, key: 'filler', value: 'filler' });
      return (await batchSizes(kafka, topic))[0] === 3 - overwritten.length;
    });

    return { ...rest, topic, end: last.offset + 1n };
  }

  test("a start in the gap at a batch's end moves past it", async () => {
    const { topic, member, committed, end } = await compact(['b', 'c']);
    const reader = member({ ...ONE_BATCH, topicPartitions: [{ topic, offset: 1n }] });

    await until(async () => (await committed())[0] === end);
    expect(reader.values().filter((value) => value !== 'filler')).toEqual(['new b', 'new c']);
  });

  test('a batch with no records left moves the position on', async () => {
    const { member, committed, end } = await compact(['a', 'b', 'c']);
    const reader = member(ONE_BATCH);

    await until(async () => (await committed())[0] === end);
    expect(reader.values().filter((value) => value !== 'filler')).toEqual(['new a', 'new b', 'new c']);
  });
});

describe('a permission that is taken away', () => {
  const [TOPIC, GROUP] = [2, 3];
  const READ = { operation: 3, permissionType: 3 };

  function allow(kafka: Kafka, resourceType: number, resourceName: string) {
    const creations = [{ resourceType, resourceName, principal: 'User:alice', host: '*', ...READ }];
    return ask(kafka, CreateAcls, { creations });
  }

  function withdraw(kafka: Kafka, resourceTypeFilter: number, resourceNameFilter: string) {
    const filters = [
      { resourceTypeFilter, resourceNameFilter, principalFilter: null, hostFilter: null, ...READ },
    ];
    return ask(kafka, DeleteAcls, { filters });
  }

  async function allowedScene() {
    const { kafka, topic, groupId, ...rest } = await scene({ kafka: superUser(), count: 1 });
    const other = await createTopic(kafka);
    const sasl = { mechanism: 'PLAIN', username: 'alice', password: 'secret' };
    const alice = connect({ bootstrapServers: cluster.bootstrapServersOf('LOGIN'), sasl });

    await allow(kafka, GROUP, groupId);
    await allow(kafka, TOPIC, topic);
    await allow(kafka, TOPIC, other);
    await until(async () => (await alice.admin.listTopics()).includes(other));

    return { ...rest, kafka, topic, groupId, other, alice };
  }

  describe.each(['classic', 'consumer'])('under %s', (groupProtocol) => {
    test.each(['topic', 'group'])('on the %s ends the loop with the cause', async (resource) => {
      const { kafka, topic, groupId, member, alice } = await allowedScene();
      const reader = member({ groupProtocol }, alice);
      await untilRead([reader], 1);

      await (resource === 'topic' ? withdraw(kafka, TOPIC, topic) : withdraw(kafka, GROUP, groupId));
      expect(await reader.ended).toMatchObject({ code: `${resource.toUpperCase()}_AUTHORIZATION_FAILED` });
    });

    test('on one topic goes to onError, while the other is read, until it is given back', async () => {
      const { kafka, topic, other, member, alice } = await allowedScene();
      const errors = [];
      const reader = member(
        { groupProtocol, topics: [topic, other], onError: (error) => errors.push(error) },
        alice,
      );
      await untilRead([reader], 1);

      await withdraw(kafka, TOPIC, topic);
      await until(() => errors.length > 0);
      await write(kafka, other, ['1']);
      await untilRead([reader], 2);
      expect(errors[0]).toMatchObject({
        code: 'TOPIC_AUTHORIZATION_FAILED',
        message: expect.stringContaining(topic),
      });

      await allow(kafka, TOPIC, topic);
      await write(kafka, topic, ['2']);
      await until(() => reader.values().includes('2'));
    });
  });
});
