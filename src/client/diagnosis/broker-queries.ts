/**
 * Optional requests that make a diagnosis more precise. A broker may deny them, and that is not reported as a fault.
 */
import { ApiVersions, DescribeConfigs, Metadata } from '../../protocol/apis/index.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import type { ResponseOf } from '../../protocol/schema/index.js';
import type { Connection } from '../network/connection.js';

const BROKER_RESOURCE = 4;

/** From this version of ApiVersions, a broker rejects a connection that was meant for another broker (KIP-1242). */
const CHECKS_IDENTITY_FROM = 5;

const LISTENER_KEYS = [
  'listeners',
  'advertised.listeners',
  'listener.security.protocol.map',
  'inter.broker.listener.name',
  'security.inter.broker.protocol',
] as const;

type ConfigResult = ResponseOf<typeof DescribeConfigs>['results'][number];

export type ListenerConfig = Partial<Record<(typeof LISTENER_KEYS)[number], string>>;

/** A broker's own id and listener settings. */
export interface BrokerIdentity {
  readonly nodeId: number;
  readonly config: ListenerConfig;
}

export function checksIdentity({ versions }: Connection): boolean {
  try {
    return versions.choose(ApiVersions) >= CHECKS_IDENTITY_FROM;
  } catch {
    // A service may leave ApiVersions out of its own list.
    return false;
  }
}

/**
 * Finds out which broker is behind a connection. No API returns that directly, but a broker describes only its own
 * configs, and its error message for any other id names its own.
 */
export async function identifyBroker(
  connection: Connection,
  guess: number,
): Promise<BrokerIdentity | undefined> {
  const describeConfigs = async (nodeId: number): Promise<ConfigResult | undefined> => {
    const resource = { resourceType: BROKER_RESOURCE, resourceName: String(nodeId) };
    const resources = [{ ...resource, configurationKeys: [...LISTENER_KEYS] }];

    return (await connection.send(DescribeConfigs, { resources })).results[0];
  };

  const first = await describeConfigs(guess);
  const correction = /Unexpected broker id, expected (\d+)/.exec(first?.errorMessage ?? '')?.[1];
  const nodeId = correction === undefined ? guess : Number(correction);
  const result = nodeId === guess ? first : await describeConfigs(nodeId);
  if (result?.errorCode !== ErrorCode.NONE) return undefined;

  const entries = result.configs.filter(({ value }) => value).map(({ name, value }) => [name, value]);
  const config = Object.fromEntries(entries) as ListenerConfig;

  // A Kafka-compatible service may respond for any id. It has no `listeners` config, so its response is ignored.
  return config.listeners === undefined ? undefined : { nodeId, config };
}

/**
 * Returns the ids of brokers that are running, since they are in an ISR, but are missing from this listener's metadata.
 */
export async function findUnlisted(connection: Connection): Promise<number[]> {
  const { brokers, topics } = await connection.send(Metadata, {
    topics: null,
    allowAutoTopicCreation: false,
  });

  // Skip offline partitions: their last in-sync replica stays in the ISR although that broker is down.
  const running = topics
    .flatMap(({ partitions }) => partitions)
    .filter(({ leaderId, errorCode }) => leaderId >= 0 || errorCode === ErrorCode.LISTENER_NOT_FOUND)
    .flatMap(({ isrNodes }) => isrNodes);

  return [...new Set(running)].filter((id) => !brokers.some(({ nodeId }) => nodeId === id));
}
