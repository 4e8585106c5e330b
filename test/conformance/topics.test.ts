import { expect, test } from 'vitest';
import * as apis from '../../src/protocol/apis/index.js';
import { ErrorCode } from '../../src/protocol/error-codes.js';
import { encodeRequest } from '../../src/protocol/frames.js';
import { createBrokerConfig } from '../../src/testing/memory/config/broker-config.js';
import { createTopicConfig } from '../../src/testing/memory/config/topic-config.js';
import { ADVERTISED_VERSIONS } from '../../src/testing/memory/handlers/index.js';
import { uniqueName } from '../support/kafka.js';
import { until } from '../support/wait.js';
import { newLog } from './batches.js';
import { errorOf, wire } from './support.js';

const { AlterConfigs, ApiVersions, CreatePartitions, CreateTopics, DeleteTopics, ElectLeaders, Metadata } =
  apis;

test('serves every version that the memory engine advertises', async () => {
  const { apiKeys } = await wire();

  for (const { apiKey, minVersion, maxVersion } of ADVERTISED_VERSIONS) {
    const served = apiKeys.find((entry) => entry.apiKey === apiKey);

    expect(served.minVersion, `API ${apiKey}`).toBeLessThanOrEqual(minVersion);
    expect(served.maxVersion, `API ${apiKey}`).toBeGreaterThanOrEqual(maxVersion);
  }
});

test('answers a future ApiVersions in version 0, and hangs up on other requests that it cannot read', async () => {
  const withVersion = (api, request, version) => {
    const frame = Buffer.concat(encodeRequest(api, { version: 3, correlationId: 1, clientId: 'a' }, request));
    frame.writeInt16BE(version, 6);
    return frame;
  };

  const refusal = await (await wire()).exchange(withVersion(ApiVersions, {}, 99));
  expect(refusal.readInt16BE(4)).toBe(ErrorCode.UNSUPPORTED_VERSION);

  for (const bytes of [withVersion(Metadata, { topics: [] }, 99), Buffer.from('GET / HTTP/1.1\r\n\r\n')]) {
    await expect((await wire()).exchange(bytes)).rejects.toThrow('closed');
  }
});

test('Metadata finds a topic by name or id, and tells why it finds none', async () => {
  const { broker, name, topicId } = await newLog();
  const ask = async (topics, version) => (await broker.send(Metadata, { topics }, version)).topics;
  const partition = { partitionIndex: 0, leaderId: 1, leaderEpoch: 0, replicaNodes: [1], isrNodes: [1] };

  expect(await ask([{ name: null, topicId }])).toMatchObject([{ name, topicId, partitions: [partition] }]);
  expect(await ask([])).toEqual([]);
  expect(await ask([], 0)).toContainEqual(expect.objectContaining({ name }));

  expect((await ask([{ name: uniqueName() }])).map(errorOf)).toEqual(['UNKNOWN_TOPIC_OR_PARTITION']);
  expect((await ask([{ name: 'a b' }])).map(errorOf)).toEqual(['INVALID_TOPIC_EXCEPTION']);
  expect((await ask([{ name: null, topicId: 'AAAAAAAAAAAAAAAAAAAwOQ' }])).map(errorOf)).toEqual([
    'UNKNOWN_TOPIC_ID',
  ]);
});

test.each([
  ['INVALID_PARTITIONS', { numPartitions: 0 }],
  ['INVALID_REPLICATION_FACTOR', { replicationFactor: 0 }],
  ['INVALID_REPLICATION_FACTOR', { replicationFactor: 2 }],
  ['INVALID_TOPIC_EXCEPTION', { name: '..' }],
  ['INVALID_TOPIC_EXCEPTION', { name: 'x'.repeat(250) }],
  ['INVALID_CONFIG', { configs: [{ name: 'retention', value: '1' }] }],
  ['INVALID_CONFIG', { configs: [{ name: 'cleanup.policy', value: 'never' }] }],
  ['INVALID_CONFIG', { configs: [{ name: 'retention.ms', value: null }] }],
  ['INVALID_REQUEST', { numPartitions: 1, assignments: [{ partitionIndex: 0, brokerIds: [1] }] }],
  ['INVALID_REPLICA_ASSIGNMENT', { assignments: [{ partitionIndex: 0, brokerIds: [9] }] }],
  ['INVALID_REPLICA_ASSIGNMENT', { assignments: [{ partitionIndex: 0, brokerIds: [1, 1] }] }],
  ['INVALID_REPLICA_ASSIGNMENT', { assignments: [{ partitionIndex: 1, brokerIds: [1] }] }],
])('CreateTopics answers %s to %j', async (error, wish) => {
  const topic = {
    name: uniqueName(),
    numPartitions: -1,
    replicationFactor: -1,
    assignments: [],
    configs: [],
  };
  const { topics } = await (await wire()).send(CreateTopics, { topics: [{ ...topic, ...wish }] });

  expect(topics.map(errorOf)).toEqual([error]);
});

test('a topic grows but never shrinks, and is gone once it is deleted by its id', async () => {
  const { broker, name, topicId } = await newLog({ partitions: 2 });
  const timeoutMs = 10_000;

  const grow = async (count, assignments = null) => {
    const topics = [{ name, count, assignments }];
    return errorOf(
      (await broker.send(CreatePartitions, { topics, timeoutMs, validateOnly: false })).results[0],
    );
  };

  expect([await grow(1), await grow(2), await grow(4, [{ brokerIds: [1] }]), await grow(3)]).toEqual([
    'INVALID_PARTITIONS',
    'INVALID_PARTITIONS',
    'INVALID_REPLICA_ASSIGNMENT',
    'NONE',
  ]);

  const election = await broker.send(ElectLeaders, {
    topicPartitions: [{ topic: name, partitions: [2, 3] }],
  });
  expect(election.replicaElectionResults[0].partitionResult.map(errorOf)).toEqual([
    'ELECTION_NOT_NEEDED',
    'UNKNOWN_TOPIC_OR_PARTITION',
  ]);

  const remove = async () =>
    (await broker.send(DeleteTopics, { topics: [{ topicId }], timeoutMs })).responses[0];

  expect(await remove()).toMatchObject({ errorCode: 0, name });
  expect(errorOf(await remove())).toBe('UNKNOWN_TOPIC_ID');
  expect(await grow(9)).toBe('UNKNOWN_TOPIC_OR_PARTITION');
});

test("a new topic's configs have the memory engine's defaults and types", async () => {
  const { broker, name } = await newLog();
  const resources = [{ resourceType: 2, resourceName: name, configurationKeys: null }];
  const [{ configs }] = (await broker.send(apis.DescribeConfigs, { resources })).results;
  const { definitions } = createTopicConfig(createBrokerConfig(new Map()));

  expect(
    Object.fromEntries(configs.map((entry) => [entry.name, [entry.value, entry.configType]])),
  ).toMatchObject(
    Object.fromEntries(
      Object.entries(definitions).map(([key, { defaultValue, type }]) => [key, [defaultValue, type]]),
    ),
  );
});

test('AlterConfigs replaces all that a topic had set', async () => {
  const { kafka, broker, name } = await newLog({ configs: { 'retention.ms': 5000 } });
  const configs = [{ name: 'segment.ms', value: '6000' }];

  await broker.send(AlterConfigs, {
    resources: [{ resourceType: 2, resourceName: name, configs }],
    validateOnly: false,
  });

  const after = await until(async () => {
    const [described] = await kafka.admin.describeConfigs([{ type: 'topic', name }]);
    return described.configs['segment.ms'].value === '6000' && described.configs;
  });

  expect(after['retention.ms'].source).toBe('default');
});
