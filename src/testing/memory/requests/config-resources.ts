/** Finds and describes the configs of a resource, for DescribeConfigs, CreateTopics and the two AlterConfigs APIs. */
import { throwApiError } from '../common/api-error.js';
import { Config } from '../config/config.js';
import type { RequestContext } from './request-context.js';

/** The protocol's codes for where a value comes from. */
export const ConfigSourceCode = { topic: 1, brokerFile: 4, default: 5, group: 8 } as const;

const [TOPIC, BROKER, GROUP] = [2, 4, 32];

export interface ResourceReference {
  readonly resourceType: number;
  readonly resourceName: string;
}

export interface DescribedConfig {
  name: string;
  value: string;
  readOnly: boolean;
  configSource: number;
  configType: number;
  isSensitive: boolean;
}

export function findConfig(
  { cluster, broker }: RequestContext,
  { resourceType, resourceName }: ResourceReference,
): [Config, source: number] {
  if (resourceType === TOPIC) {
    return [cluster.topics.get({ name: resourceName }).config, ConfigSourceCode.topic];
  }
  if (resourceType === GROUP && resourceName) {
    return [cluster.groupConfig(resourceName), ConfigSourceCode.group];
  }

  if (resourceType !== BROKER) {
    throwApiError(
      'INVALID_REQUEST',
      'The memory engine has configs for topics, brokers and named groups only.',
    );
  }

  // An empty name requests the cluster-wide dynamic configs, of which this engine has none.
  if (resourceName === '') return [new Config('broker', {}), ConfigSourceCode.brokerFile];

  // The message matches Kafka's, because a client can parse it to learn which broker it has reached.
  if (resourceName !== String(broker.nodeId)) {
    throwApiError(
      'INVALID_REQUEST',
      `Unexpected broker id, expected ${broker.nodeId}, but received ${resourceName}`,
    );
  }
  return [cluster.config.with(broker.nodeProperties), ConfigSourceCode.brokerFile];
}

export function findAlterableConfig(context: RequestContext, resource: ResourceReference): Config {
  if (resource.resourceType !== BROKER) return findConfig(context, resource)[0];

  return throwApiError(
    'INVALID_REQUEST',
    'The memory engine takes broker configs only as brokerProperties, at its start.',
  );
}

/** `source` is reported for the values that override a default. */
export function describeConfigEntries(config: Config, source: number): DescribedConfig[] {
  return Object.entries(config.definitions).map(([name, { type }]) => ({
    name,
    value: config.text(name),
    readOnly: source === ConfigSourceCode.brokerFile,
    configSource: config.overrides.has(name) ? source : ConfigSourceCode.default,
    configType: type,
    isSensitive: false,
  }));
}
