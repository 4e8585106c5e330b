import { afterAll, beforeAll, describe, expect, inject, it } from 'vitest';
import { DescribeConfigs } from '../../../src/protocol/apis/describe-configs.js';
import { ListOffsets } from '../../../src/protocol/apis/list-offsets.js';
import {
  acceptsConnections,
  sendRequest,
  fetchMetadata,
} from '../../../src/testing/apache/broker-requests.js';
import { EmbeddedKafka } from '../../../src/testing/index.js';
import { connect, readAll } from '../../support/kafka.js';
import { until } from '../../support/wait.js';

const NODES = [1, 2, 3];
const TOPIC_RESOURCE = 2;
const LAST_WORDS = { apache: 'Transition from SHUTTING_DOWN to SHUTDOWN', memory: 'Broker 3 stopped.' };

describe('three brokers', () => {
  let cluster: EmbeddedKafka;

  const partitionsKnownTo = async (nodeId: number, topic: string) =>
    (await fetchMetadata(cluster.addressOf(nodeId), [topic])).topics[0]!.partitions;
  const partitionLedBy = async (nodeId: number, topic: string) =>
    (await partitionsKnownTo(nodeId, topic)).find(({ leaderId }) => leaderId === nodeId)!.partitionIndex;
  const leaderKnownTo = async (nodeId: number, topic: string, index: number) =>
    (await partitionsKnownTo(nodeId, topic)).find(({ partitionIndex }) => partitionIndex === index)!.leaderId;
  const portOf = (nodeId: number, listener?: string) => cluster.addressOf(nodeId, listener).port;
  const clientAt = (nodeId: number) => connect({ bootstrapServers: `127.0.0.1:${portOf(nodeId)}` });
  const write = (nodeId: number, topic: string, value: string, partition: number) =>
    clientAt(nodeId).producer().send({ topic, partition, value });
  const valuesIn = async (nodeId: number, topic: string, partition: number) =>
    (await readAll(clientAt(nodeId), topic))
      .filter((record) => record.partition === partition)
      .map(({ value }) => value);

  beforeAll(async () => {
    cluster = await EmbeddedKafka.start({
      engine: inject('engine'),
      brokers: 3,
      topics: [
        { name: 'replicated', partitions: 3 },
        { name: 'single', partitions: 30, replicationFactor: 1, configs: { 'retention.ms': '7200000' } },
      ],
      brokerProperties: (nodeId) => ({ 'broker.rack': `Köln = ${nodeId}` }),
      listeners: [
        { name: 'NAMED', advertise: async ({ port }) => `localhost:${port}` },
        { name: 'SAME', advertise: ({ ports }) => `127.0.0.1:${ports[1]}` },
        { name: 'SOME', brokers: [1, 3] },
        { name: 'V6', host: '::1' },
      ],
    });
  });

  afterAll(() => cluster?.stop());

  it('serve every partition from the first moment', async () => {
    const offsets: bigint[] = [];

    for (const nodeId of NODES) {
      const known = await partitionsKnownTo(nodeId, 'single');
      const partitions = known
        .filter(({ leaderId }) => leaderId === nodeId)
        .map(({ partitionIndex }) => ({ partitionIndex, timestamp: -1n }));
      const request = { replicaId: -1, topics: [{ name: 'single', partitions }] };
      const { topics } = await sendRequest(cluster.addressOf(nodeId), ListOffsets, request);

      expect(known.filter(({ leaderId }) => NODES.includes(leaderId))).toHaveLength(30);
      offsets.push(...topics[0]!.partitions.map(({ offset }) => offset));
    }

    expect(offsets).toEqual(Array(30).fill(0n));
  });

  it('have the topics as they were declared', async () => {
    const { admin } = clientAt(1);
    const topics = await admin.describeTopics(await admin.listTopics());
    const { results } = await sendRequest(cluster.addressOf(1), DescribeConfigs, {
      resources: [
        { resourceType: TOPIC_RESOURCE, resourceName: 'single', configurationKeys: ['retention.ms'] },
      ],
    });

    expect(topics.map(({ name, partitions }) => [name, partitions.map(({ isr }) => isr.length)])).toEqual([
      ['replicated', [3, 3, 3]],
      ['single', Array(30).fill(1)],
    ]);
    expect(results[0]!.configs).toMatchObject([{ value: '7200000' }]);
  });

  it('each get their own properties', async () => {
    const { brokers } = await fetchMetadata(cluster.addressOf(1));

    expect(Object.fromEntries(brokers.map(({ nodeId, rack }) => [nodeId, rack]))).toEqual({
      1: 'Köln = 1',
      2: 'Köln = 2',
      3: 'Köln = 3',
    });
  });

  it('advertise other addresses on each listener', async () => {
    const advertisedOn = async (listener: string) =>
      (await fetchMetadata(cluster.addressOf(1, listener))).brokers
        .toSorted((a, b) => a.nodeId - b.nodeId)
        .map(({ host, port }) => `${host}:${port}`);

    expect((await advertisedOn('INTERNAL')).join(',')).toBe(cluster.bootstrapServers);
    expect(await advertisedOn('NAMED')).toEqual(NODES.map((id) => `localhost:${portOf(id, 'NAMED')}`));
    expect(await advertisedOn('SAME')).toEqual(Array(3).fill(`127.0.0.1:${portOf(1, 'SAME')}`));
    expect(await advertisedOn('SOME')).toEqual([1, 3].map((id) => `127.0.0.1:${portOf(id, 'SOME')}`));
    expect(await advertisedOn('V6')).toEqual(NODES.map((id) => `::1:${portOf(id, 'V6')}`));
    expect(cluster.bootstrapServersOf('V6')).toMatch(/^\[::1\]:\d+,\[::1\]:\d+,\[::1\]:\d+$/);
  });

  it('name the brokers and listeners that there are', async () => {
    await expect(cluster.kill(0)).rejects.toThrow('There is no broker 0. Use one of 1, 2, 3.');
    expect(() => cluster.addressOf(2, 'SOME')).toThrow('with the listener SOME. Use one of 1, 3.');
    expect(() => cluster.bootstrapServersOf('OUTER')).toThrow('Use one of INTERNAL, NAMED, SAME, SOME, V6.');
  });

  it('fail over after a kill, and take the broker back', async () => {
    const partition = await partitionLedBy(2, 'replicated');
    await write(1, 'replicated', 'before', partition);

    await cluster.kill(2);
    expect(await acceptsConnections(cluster.addressOf(2))).toBe(false);
    expect(await cluster.logOf(2)).not.toContain('Transition from STARTED to SHUTTING_DOWN');
    await expect(cluster.pause(2)).rejects.toThrow('Broker 2 is down');

    await until(async () => [1, 3].includes(await leaderKnownTo(1, 'replicated', partition)));
    await write(1, 'replicated', 'after', partition);

    await cluster.restart(2);
    for (const nodeId of NODES)
      expect((await fetchMetadata(cluster.addressOf(nodeId))).brokers).toHaveLength(3);
    expect(await valuesIn(2, 'replicated', partition)).toEqual(['before', 'after']);
  });

  it('keep the data of a broker through a shutdown', async () => {
    const partition = await partitionLedBy(3, 'single');
    await write(3, 'single', 'kept', partition);

    await cluster.shutdown(3);
    expect(await cluster.logOf(3)).toContain(LAST_WORDS[cluster.engine]);
    expect(await acceptsConnections(cluster.addressOf(3))).toBe(false);

    await cluster.restart(3);
    expect(await valuesIn(3, 'single', partition)).toEqual(['kept']);
  });

  it('drop a paused broker, which answers once it is resumed', async () => {
    let hasAnswered = false;

    await cluster.pause(1);
    const answer = fetchMetadata(cluster.addressOf(1)).finally(() => (hasAnswered = true));
    await until(async () => (await fetchMetadata(cluster.addressOf(2))).brokers.length === 2);
    expect(hasAnswered).toBe(false);

    await cluster.resume(1);
    expect((await answer).clusterId).toBe((await fetchMetadata(cluster.addressOf(2))).clusterId);
    await until(async () => (await fetchMetadata(cluster.addressOf(2))).brokers.length === 3);
  });
});
