import { ConfigError, KafkaError } from '../../support/errors.js';
import { ConsumerGroupDescribe, DescribeConfigs } from '../../protocol/apis/index.js';
import { anInteger, describeValue, either, oneOf, required } from '../../support/options.js';
import type { Connection } from '../network/connection.js';
import { aName } from '../common/options.js';
import { checkTopicName } from '../common/topic-partition.js';
import type { AdminCall } from './admin-call.js';
import { checkDistinct, checkItems } from './checks.js';
import { aKeyOf, nameOf, type Codes } from './codes.js';
import type { AdminContext, AdminOptions } from './context.js';
import { errorOf, sendByKey, indexBy, type ItemResult, type PendingResult } from './item-results.js';

/** A topic, group or broker. A broker's name is its node id, or `'default'` for the cluster-wide broker defaults. */
export type ConfigResource =
  | { readonly type: 'topic' | 'group'; readonly name: string }
  | { readonly type: 'broker'; readonly name: number | 'default' };

/**
 * Where a value was set: on the topic, the group, the one broker, for all brokers (`'broker-default'`), in the
 * broker's properties file (`'static'`), or nowhere (`'default'`).
 */
export type ConfigSource = 'topic' | 'group' | 'broker' | 'broker-default' | 'static' | 'default' | 'unknown';

/** One config's effective value. */
export interface ConfigEntry {
  /** Null if the config has no value or is sensitive. */
  readonly value: string | null;
  /** Where the value was set. */
  readonly source: ConfigSource;
  /** Whether it is a secret, whose value the broker withholds. */
  readonly isSensitive: boolean;
  /** Whether only a restart can change it. */
  readonly isReadOnly: boolean;
}

/** A resource and its configs, under Kafka's names. */
export type ConfigDescription = ConfigResource & { readonly configs: Readonly<Record<string, ConfigEntry>> };

const TYPES: Codes<ConfigResource['type']> = { topic: 2, broker: 4, group: 32 };

const SOURCES: Codes<ConfigSource> = {
  topic: 1,
  broker: 2,
  'broker-default': 3,
  static: 4,
  default: 5,
  group: 8,
};

const aBrokerName = either(anInteger(), oneOf('default'));

export const RESOURCE_RULES = { type: required(aKeyOf(TYPES)), name: required(either(aName, anInteger())) };

export function checkResources(owner: string, resources: readonly ConfigResource[]): void {
  for (const { type, name } of resources) {
    const expectation = type === 'broker' ? aBrokerName : aName;

    if (type === 'topic') checkTopicName(name);
    if (expectation.accepts(name)) continue;

    throw new ConfigError(
      `The name of a ${type} in ${owner} must be ${expectation.expected}, but got ${describeValue(name)}.`,
    );
  }

  checkDistinct(owner, resources.map(resourceLabel));
}

export async function describeConfigs(
  context: AdminContext,
  resources: readonly ConfigResource[],
  options: AdminOptions,
): Promise<ConfigDescription[]> {
  checkItems('describeConfigs()', resources, RESOURCE_RULES);
  checkResources('describeConfigs()', resources);
  const call = context.begin('describeConfigs()', 'describe configs', options);

  return call.forEach(resources, (pending) =>
    byResponsibleBroker(call, pending, () => call.anyBroker(), readConfigs),
  );
}

/**
 * Groups the resources by the broker that must handle them, and calls `send` for each group. A broker's own configs go
 * to that broker. All others go to the connection that `common` returns.
 */
export function byResponsibleBroker<Resource extends ConfigResource, Result>(
  call: AdminCall,
  resources: Resource[],
  common: () => Promise<Connection>,
  send: (connection: Connection, resources: Resource[]) => Promise<ItemResult<Result>[]>,
): PendingResult<Result>[] {
  return sendByKey(
    resources,
    ({ type, name }) => (typeof name === 'number' ? name : type),
    async (group, key) => {
      const connection = await (typeof key === 'number' ? runningBroker(call, key) : common());

      // The config APIs got no new version when group configs were added, so another API of that release is checked
      // instead.
      if (key === 'group') {
        connection.versions.choose(ConsumerGroupDescribe, {
          minVersion: 1,
          needs: ['A group config', '4.0'],
        });
      }

      return send(connection, group);
    },
  );
}

export async function readConfigs(
  connection: Connection,
  resources: readonly ConfigResource[],
): Promise<ItemResult<ConfigDescription>[]> {
  const { results } = await connection.send(DescribeConfigs, {
    resources: resources.map((resource) => ({ ...toWire(resource), configurationKeys: null })),
  });

  const resultByKey = indexBy(results, wireKey);

  return resources.map((resource) => {
    const result = resultByKey.get(wireKey(toWire(resource)));
    const error = errorOf(result, `describe the configs of ${resourceLabel(resource)}`);
    if (error) return error;

    const entries = result!.configs
      .sort((a, b) => (a.name < b.name ? -1 : 1))
      .map(({ name, value, configSource, isSensitive, readOnly }): [string, ConfigEntry] => [
        name,
        { value, source: nameOf(SOURCES, configSource), isSensitive, isReadOnly: readOnly },
      ]);

    return { ...toResource(resource), configs: Object.fromEntries(entries) };
  });
}

export function toResource({ type, name }: ConfigResource): ConfigResource {
  return { type, name } as ConfigResource;
}

export function toWire(resource: ConfigResource): { resourceType: number; resourceName: string } {
  return {
    resourceType: TYPES[resource.type],
    resourceName: isBrokerDefault(resource) ? '' : String(resource.name),
  };
}

export function wireKey({ resourceType, resourceName }: ReturnType<typeof toWire>): string {
  return `${resourceType}:${resourceName}`;
}

export function isBrokerDefault({ type, name }: ConfigResource): boolean {
  return type === 'broker' && name === 'default';
}

export function resourceLabel(resource: ConfigResource): string {
  if (isBrokerDefault(resource)) return 'all brokers';
  return resource.type === 'group' ? `group "${resource.name}"` : `${resource.type} ${resource.name}`;
}

async function runningBroker(call: AdminCall, nodeId: number): Promise<Connection> {
  const { brokers } = await call.topology();
  if (brokers.has(nodeId)) return call.broker(nodeId);

  throw new KafkaError(
    'BROKER_NOT_AVAILABLE',
    `The configs of broker ${nodeId} are out of reach, since it is not running. The running brokers are ` +
      `${[...brokers.keys()].sort((a, b) => a - b).join(', ')}.`,
  );
}
