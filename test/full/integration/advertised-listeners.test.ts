import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { afterAll, beforeAll, describe, expect, inject, it, onTestFinished } from 'vitest';
import { AdvertisedListenerError, Kafka } from '../../../src/index.js';
import { EmbeddedKafka } from '../../../src/testing/index.js';
import { reservePort, type ReservedPort } from '../../../src/testing/ports.js';
import { connect, range, read, take, uniqueName } from '../../support/kafka.js';
import { failedSteps, failureOf, lookupIn } from '../../support/network.js';
import { needsRealKafka } from '../../support/real-kafka.js';

const NODES = [1, 2, 3];
const lookup = lookupIn({});

let cluster: EmbeddedKafka;
let closed: ReservedPort[];

beforeAll(async () => {
  closed = await Promise.all(NODES.map(() => reservePort('127.0.0.1')));

  cluster = await EmbeddedKafka.start({
    engine: inject('engine'),
    brokers: 3,
    listeners: [
      { name: 'EXTERNAL' },
      { name: 'V6', host: '::1' },
      { name: 'DOCKER', advertise: ({ nodeId, port }) => `kafka-${nodeId}.test:${port}` },
      { name: 'CLOSED', advertise: ({ nodeId }) => `127.0.0.1:${closed[nodeId - 1].port}` },
      { name: 'SHARED', advertise: ({ ports }) => `127.0.0.1:${ports[1]}` },
      { name: 'PARTIAL', brokers: [1, 2] },
    ],
  });

  // Partition n is on broker n + 1. A group makes the offsets topic, so that no case has to wait for that.
  await using kafka = new Kafka({ bootstrapServers: cluster.bootstrapServers });
  await kafka.admin.createTopics([{ name: 'spread', replicas: NODES.map((nodeId) => [nodeId]) }]);
  await kafka.consumer({ groupId: 'first', topics: ['spread'] }).start();
});

afterAll(async () => {
  await cluster?.stop();
  for (const port of closed) port.release();
});

const doorOf = (listener: string) => cluster.bootstrapServersOf(listener).split(',')[0];
const enter = (listener: string, options = {}) =>
  connect({ bootstrapServers: doorOf(listener), lookup, ...options });
const newTopic = () => ({ name: uniqueName(), replicas: NODES.map((nodeId) => [nodeId]) });

/** The ports that this process connects to from now on. */
function watchPorts() {
  const ports = new Set<number>();
  const onSocket = ({ socket }) => socket.on('connectionAttempt', (_ip, port) => ports.add(port));

  subscribe('net.client.socket', onSocket);
  onTestFinished(() => void unsubscribe('net.client.socket', onSocket));
  return ports;
}

const portsOf = (listener: string, nodes = NODES) => nodes.map((id) => cluster.addressOf(id, listener).port);

async function expectEveryBrokerToServe(kafka: Kafka) {
  const [{ name: topic }] = await kafka.admin.createTopics([newTopic()]);
  await kafka.producer().sendAll(range(3).map((partition) => ({ topic, partition, value: `${partition}` })));

  expect((await read(kafka, topic, 3)).map(({ value }) => String(value)).sort()).toEqual(['0', '1', '2']);
}

/** What each kind of caller is told, each with a client of its own. All need broker 3. */
async function failuresThrough(listener: string, options = {}) {
  const kafka = () => enter(listener, options);
  const member = () => kafka().consumer({ groupId: uniqueName(), topics: ['spread'] });

  const failures = await Promise.all(
    [
      kafka().producer().send({ topic: 'spread', partition: 2, value: 'v' }),
      kafka()
        .producer({ transactionalId: uniqueName() })
        .transaction((tx) => tx.send({ topic: 'spread', partition: 2, value: 'v' })),
      take(kafka().consumer({ topicPartitions: [{ topic: 'spread', partition: 2 }] }), 1),
      take(member(), 1),
      member().start(),
      kafka().admin.createTopics([newTopic()]),
    ].map(failureOf),
  );

  for (const failure of failures) {
    expect(failure).toMatchObject({ code: 'BAD_ADVERTISED_LISTENER', retriable: false });
    expect(failure.message).toContain(`came in by ${doorOf(listener)}`);
    expect(failure.message).toContain('advertised.listeners');
  }

  return failures;
}

describe('listeners that are set up well', () => {
  it.each(['INTERNAL', 'EXTERNAL', 'V6'])(
    '%s gives its own addresses, and no other is used',
    async (name) => {
      const ports = watchPorts();
      await expectEveryBrokerToServe(enter(name));

      expect(ports).toEqual(new Set(portsOf(name)));
    },
  );
});

describe('listeners that are set up badly fail senders, readers and admin calls', () => {
  it('a name that does not resolve', async () => {
    const ports = watchPorts();
    const [send] = await failuresThrough('DOCKER');
    const advertised = { nodeId: 3, host: 'kafka-3.test', port: cluster.addressOf(3, 'DOCKER').port };

    expect(send.outcome).toBe('not-written');
    expect(send.message).toContain(`advertised broker 3 at kafka-3.test:${advertised.port}`);
    expect(send.message).toContain('the name does not resolve');
    expect(send.cause).toBeInstanceOf(AdvertisedListenerError);
    expect(send.cause).toMatchObject({ advertised, bootstrap: cluster.addressOf(1, 'DOCKER') });
    expect(ports).toEqual(new Set(portsOf('DOCKER', [1])));
  });

  it('a port that is closed', async () => {
    const ports = watchPorts();
    const [send] = await failuresThrough('CLOSED');

    expect(send.message).toContain(`advertised broker 3 at 127.0.0.1:${closed[2].port}`);
    expect(send.message).toContain('the connection was refused');
    expect(ports).toEqual(new Set([...portsOf('CLOSED', [1]), ...closed.map(({ port }) => port)]));
  });

  it.each([
    ['checks whom it is called for (KIP-1242)', {}],
    ['does not check', { ApiVersions: 4 }],
  ])('one port for three brokers, of which the first %s', async (_, maxApiVersions) => {
    const ports = watchPorts();

    for (const { message } of await failuresThrough('SHARED', { maxApiVersions })) {
      expect(message).toContain('Brokers 1, 2, 3 all have that address');
    }
    expect(ports).toEqual(new Set(portsOf('SHARED', [1])));
  });

  it('a listener that one broker lacks', needsRealKafka('internal topics'), async () => {
    const ports = watchPorts();
    const [send] = await failuresThrough('PARTIAL');

    expect(send.message).toContain('the leader of spread-2, broker 3, has no listener of the same name');
    expect(portsOf('PARTIAL', [1, 2])).toEqual(expect.arrayContaining([...ports]));
  });
});

describe('diagnose', () => {
  const NO_KIP_1242 = { ApiVersions: 4 };
  const advertisedOf = (fault) => fault.properties.find((line) => line.startsWith('advertised.listeners='));

  it.each(['INTERNAL', 'EXTERNAL', 'V6'])('finds nothing wrong with %s', async (name) => {
    const report = await enter(name, { bootstrapServers: cluster.bootstrapServersOf(name) }).diagnose();

    expect(report).toMatchObject({ ok: true, faults: [] });
    expect(report.checks.slice(3).map(({ nodeId, steps }) => [nodeId, steps.identity])).toEqual(
      NODES.map((nodeId) => [nodeId, 'ok']),
    );
  });

  it.each([
    ['DOCKER', 'dns', 'the name does not resolve'],
    ['CLOSED', 'tcp', 'the connection was refused'],
  ])('finds that %s fails at %s, and tries only what was advertised', async (name, step, problem) => {
    const ports = watchPorts();
    const report = await enter(name).diagnose();
    const tried = name === 'CLOSED' ? closed.map(({ port }) => port) : [];

    expect(failedSteps(report)).toEqual([undefined, step, step, step]);
    expect(report.faults).toMatchObject(
      NODES.map((nodeId) => ({
        code: 'BAD_ADVERTISED_LISTENER',
        nodeId,
        problem: expect.stringContaining(problem),
      })),
    );
    expect(ports).toEqual(new Set([...portsOf(name, [1]), ...tried]));
    expect(JSON.parse(JSON.stringify(report))).toStrictEqual(report);
  });

  it("writes the fix from the broker's own settings", async () => {
    const [first, second] = (await enter('DOCKER').diagnose()).faults;
    const [one, two] = portsOf('DOCKER');

    expect(advertisedOf(first)).toContain(`EXTERNAL://${doorOf('EXTERNAL')},`);
    expect(advertisedOf(first)).toContain(`DOCKER://127.0.0.1:${one},`);
    expect(advertisedOf(first)).not.toMatch(/kafka-1|</);
    expect(second.compose).toEqual([
      `ports: ['${two}:${two}']`,
      'environment:',
      `  KAFKA_ADVERTISED_LISTENERS: <its other listeners>,DOCKER://127.0.0.1:${two}`,
    ]);
  });

  it.each([{}, NO_KIP_1242])('finds one port for three brokers, with %j', async (maxApiVersions) => {
    const { faults } = await enter('SHARED', { maxApiVersions }).diagnose();
    const wrong = faults.filter(({ nodeId }) => nodeId !== 1);

    expect(wrong.map(({ nodeId }) => nodeId)).toEqual([2, 3]);
    for (const { problem } of wrong) expect(problem).toContain('Brokers 1, 2, 3 all have that address');
    expect(
      new Set([doorOf('SHARED'), ...wrong.map((fault) => advertisedOf(fault).split('//').at(-1))]).size,
    ).toBe(3);
  });

  it('finds swapped addresses without KIP-1242', async () => {
    const mapAddress = ({ nodeId }) => cluster.addressOf(4 - nodeId, 'EXTERNAL');
    const report = await enter('EXTERNAL', { mapAddress, maxApiVersions: NO_KIP_1242 }).diagnose();

    expect(failedSteps(report)).toEqual([undefined, 'identity', undefined, 'identity']);
    expect(report.faults[0].problem).toContain('leads to broker 3');
    expect(report.faults[0].fix).toContain('mapAddress');
  });

  it.each([{}, NO_KIP_1242])('finds an address of another cluster, with %j', async (maxApiVersions) => {
    const port = Number(inject('bootstrapServers').split(':')[1]);
    const mapAddress = ({ nodeId }) => (nodeId === 1 ? { port } : undefined);
    const report = await enter('EXTERNAL', { mapAddress, maxApiVersions }).diagnose();

    expect(failedSteps(report)).toEqual([undefined, 'identity', undefined, undefined]);
  });

  it('finds a listener that one broker lacks', async () => {
    expect((await enter('PARTIAL').diagnose()).faults).toMatchObject([
      { code: 'LISTENER_NOT_FOUND', nodeId: 3 },
    ]);
  });

  it('finds bootstrap addresses of two clusters', async () => {
    const bootstrapServers = [doorOf('EXTERNAL'), inject('bootstrapServers')];
    const { faults, checks } = await connect({ bootstrapServers }).diagnose();

    expect(faults).toMatchObject([{ code: 'MIXED_CLUSTERS' }]);
    expect(faults[0].problem).toContain(`${bootstrapServers[1]} to ${checks[1].clusterId}`);
  });

  it('honours mapAddress and lookup', async () => {
    const hosts = Object.fromEntries(NODES.map((nodeId) => [`kafka-${nodeId}.test`, ['127.0.0.1']]));
    const mapped = await enter('DOCKER', { mapAddress: () => ({ host: '127.0.0.1' }) }).diagnose();
    const resolved = await enter('DOCKER', { lookup: lookupIn(hosts) }).diagnose();
    const [port] = portsOf('DOCKER');

    expect([mapped.ok, resolved.ok]).toEqual([true, true]);
    expect(mapped.checks[1]).toMatchObject({
      advertised: `kafka-1.test:${port}`,
      address: `127.0.0.1:${port}`,
    });
    expect(resolved.checks[1]).toMatchObject({ address: `kafka-1.test:${port}`, ips: ['127.0.0.1'] });
  });

  it('reports a mapAddress that throws', async () => {
    const { faults } = await enter('EXTERNAL', { mapAddress: () => JSON.parse('{') }).diagnose();
    expect(faults).toMatchObject(NODES.map((nodeId) => ({ code: 'INVALID_OPTION', nodeId })));
  });
});

describe('mapAddress', () => {
  it.each([
    ['DOCKER', () => ({ host: '127.0.0.1' })],
    ['SHARED', ({ nodeId }) => cluster.addressOf(nodeId, 'SHARED')],
  ])('makes %s usable', async (listener, mapAddress) => {
    await expectEveryBrokerToServe(enter(listener, { mapAddress }));
  });

  it('is named in the failure when it leads nowhere', async () => {
    const kafka = enter('EXTERNAL', { mapAddress: ({ nodeId }) => ({ port: closed[nodeId - 1].port }) });
    const { message } = await failureOf(kafka.producer().send({ topic: 'spread', partition: 0, value: 'v' }));

    expect(message).toContain(
      `${doorOf('EXTERNAL')}, which mapAddress turned into 127.0.0.1:${closed[0].port}`,
    );
  });

  it.each([
    [() => ({ port: '9092' }), 'returned the port "9092"'],
    [async () => ({}), 'mapAddress must answer at once'],
    [() => JSON.parse('{'), 'mapAddress threw for broker 1'],
  ])('is refused when it misbehaves (%#)', async (mapAddress, complaint) => {
    const producer = enter('EXTERNAL', { mapAddress }).producer();

    expect(await failureOf(producer.send({ topic: 'spread', partition: 0, value: 'v' }))).toMatchObject({
      code: 'INVALID_OPTION',
      message: expect.stringContaining(complaint),
    });
  });
});
