/** A cluster in memory whose coordinators can be moved, frozen and killed. */
import { onTestFinished } from 'vitest';
import { serdes } from '../../../src/index.js';
import { EmbeddedKafka } from '../../../src/testing/index.js';
import { run } from '../../support/consumers.js';
import { connect, recordingLogger } from '../../support/kafka.js';

export const topic = 'orders';
export const groupId = 'billing';

/** Longer than any test, so that a test which passes did not wait for a session to end. */
const SESSION_MS = 600_000;

const BROKER_PROPERTIES = Object.fromEntries(
  ['consumer', 'share'].flatMap((type) => [
    [`group.${type}.heartbeat.interval.ms`, 20],
    [`group.${type}.min.heartbeat.interval.ms`, 1],
    [`group.${type}.session.timeout.ms`, SESSION_MS],
    [`group.${type}.max.session.timeout.ms`, SESSION_MS],
  ]),
);

export function optionsFor(groupProtocol: string) {
  const timing = groupProtocol === 'classic' && { sessionTimeoutMs: SESSION_MS, heartbeatIntervalMs: 20 };
  return {
    groupId,
    topics: [topic],
    autoOffsetReset: 'earliest',
    value: serdes.string,
    fetchMaxWaitMs: 20,
    ...(groupProtocol !== 'share' && { groupProtocol, ...timing }),
  };
}

/** Broker 1 leads the topic and takes the first connection. Broker 2 coordinates the group. */
export async function startStage({ partitions = 1, client = {}, brokerProperties = {} } = {}) {
  const cluster = await EmbeddedKafka.start({
    brokers: 3,
    topics: [topic, 'out'].map((name) => ({ name, partitions, replicationFactor: 3 })),
    brokerProperties: { ...BROKER_PROPERTIES, ...brokerProperties },
  });
  onTestFinished(() => cluster.stop());
  await cluster.moveCoordinator({ groupId }, 2);

  for (const name of [topic, 'out']) {
    for (let partition = 0; partition < partitions; partition++)
      await cluster.moveLeader({ topic: name, partition }, 1);
  }

  const logger = recordingLogger();
  const { host, port } = cluster.addressOf(1);
  const quick = { bootstrapServers: `${host}:${port}`, retryBackoffMs: 5, retryBackoffMaxMs: 20 };
  const kafka = connect({ ...quick, logger, ...client });
  const observer = connect({ ...quick, clientId: 'observer' });
  const producer = observer.producer({ lingerMs: 0 });

  return {
    cluster,
    kafka,
    observer,
    logger,
    send: (...values) => producer.sendAll(values.map((value) => ({ topic, value }))),
    members: async () => (await observer.admin.describeGroups([groupId]))[0].members,

    member: (protocol: string, options = {}) => {
      const all = { ...optionsFor(protocol), ...options };
      return run(protocol === 'share' ? kafka.shareConsumer(all) : kafka.consumer(all));
    },
  };
}
