/** Checks the options of `EmbeddedKafka.start` and fills in their defaults. */
import { ConfigError } from '../support/errors.js';
import {
  aBoolean,
  aFunction,
  anArray,
  anInteger,
  anObject,
  aString,
  checkOptions,
  either,
  isObject,
  oneOf,
  required,
  rule,
  type Rules,
  secret,
  typeOf,
} from '../support/options.js';
import { INTERNAL_LISTENER } from './engine.js';
import type {
  BrokerProperties,
  EmbeddedKafkaOptions,
  EmbeddedListener,
  EmbeddedSasl,
  EmbeddedTls,
  EmbeddedTopic,
} from './options.js';

const OWNER = 'EmbeddedKafka.start()';
export const MAX_BROKERS = 99;
const MAX_PORT = 65_535;

/**
 * The engine sets these properties to connect its processes, so `brokerProperties` may not. Each value is the advice
 * for the error message.
 */
const MANAGED_PROPERTIES = new Map([
  ['listeners', 'Use the option listeners.'],
  ['advertised.listeners', 'Give advertise to an entry of the option listeners.'],
  ['listener.security.protocol.map', 'Give protocol to an entry of the option listeners.'],
  ['node.id', 'Node ids count from 1.'],
  ['broker.id', 'Node ids count from 1.'],
  ['process.roles', 'Use the option controller.'],
  ['controller.quorum.voters', 'Use the option controller.'],
]);

const RULES: Rules<EmbeddedKafkaOptions> = {
  engine: oneOf('memory', 'apache'),
  brokers: anInteger(1, MAX_BROKERS),
  port: anInteger(1, MAX_PORT),
  topics: anArray,
  brokerProperties: secret(either(anObject, aFunction)),
  listeners: anArray,
  tls: secret(anObject),
  sasl: secret(anObject),
  acls: aBoolean,
  version: aString,
  controller: oneOf('combined', 'separate'),
  jvmOptions: rule(
    'an array of strings',
    (value) => Array.isArray(value) && value.every((flag) => aString.accepts(flag)),
  ),
};

const TOPIC_RULES: Rules<EmbeddedTopic> = {
  name: required(aString),
  partitions: anInteger(1),
  replicationFactor: anInteger(1),
  configs: anObject,
};

const LISTENER_RULES: Rules<EmbeddedListener> = {
  name: required(
    rule(
      'capital letters, digits and underscores',
      (value) => typeof value === 'string' && /^[A-Z][A-Z\d_]*$/.test(value),
    ),
  ),
  host: oneOf('127.0.0.1', '::1'),
  brokers: anArray,
  advertise: aFunction,
  protocol: oneOf('PLAINTEXT', 'SSL', 'SASL_PLAINTEXT', 'SASL_SSL'),
  tls: secret(anObject),
};

const TLS_RULES: Rules<EmbeddedTls> = {
  key: secret(aString),
  cert: secret(aString),
  ca: secret(aString),
  clientAuth: oneOf('required', 'requested', 'none'),
};

const SASL_RULES: Rules<EmbeddedSasl> = {
  users: required(
    secret(
      rule(
        'an object of passwords by user name, with neither empty',
        (value) =>
          isObject(value) &&
          Object.entries(value)
            .flat()
            .every((text) => aString.accepts(text)),
      ),
    ),
  ),
};

export interface BrokerListenerSettings
  extends
    Required<Pick<EmbeddedListener, 'name' | 'host' | 'brokers' | 'protocol'>>,
    Pick<EmbeddedListener, 'advertise'> {
  /** Set exactly when the protocol uses TLS. */
  tls?: EmbeddedTls;
}

/** The validated options, with defaults filled in. Both engines start from them. */
export interface ClusterSettings extends Pick<
  EmbeddedKafkaOptions,
  'port' | 'version' | 'controller' | 'jvmOptions'
> {
  nodeIds: number[];
  /** The default replication factor, for the `topics` option and for Kafka's internal topics. */
  replicas: number;
  topics: Required<EmbeddedTopic>[];
  /** `INTERNAL` comes first. */
  listeners: BrokerListenerSettings[];
  users: [name: string, password: string][];
  acls: boolean;
  /** The `brokerProperties` option, by node id. */
  properties: Map<number, BrokerProperties>;
}

export function toSettings(options: EmbeddedKafkaOptions): ClusterSettings {
  checkOptions(OWNER, options, RULES);
  if (options.tls) checkOptions(`tls in ${OWNER}`, options.tls, TLS_RULES);
  if (options.sasl) checkOptions(`sasl in ${OWNER}`, options.sasl, SASL_RULES);

  const { brokers = 1, port } = options;
  if (port !== undefined && port + brokers - 1 > MAX_PORT) {
    throw new ConfigError(
      `${brokers} brokers from port ${port} would go past ${MAX_PORT}. Choose a lower port.`,
    );
  }

  const replicas = Math.min(3, brokers);
  const nodeIds = Array.from({ length: brokers }, (_, index) => index + 1);

  return {
    nodeIds,
    port,
    replicas,
    topics: toTopics(options, replicas),
    controller: options.controller,
    listeners: toListeners(options, nodeIds),
    users: Object.entries(options.sasl?.users ?? {}),
    acls: options.acls ?? false,
    version: options.version,
    jvmOptions: options.jvmOptions,
    properties: new Map(nodeIds.map((nodeId) => [nodeId, toProperties(options, nodeId)])),
  };
}

export function usesSasl({ protocol }: BrokerListenerSettings): boolean {
  return protocol.startsWith('SASL');
}

function toTopics(
  { topics = [], brokers = 1 }: EmbeddedKafkaOptions,
  replicas: number,
): ClusterSettings['topics'] {
  const names = new Set<string>();

  return topics.map((topic) => {
    checkOptions(`a topic in ${OWNER}`, topic, TOPIC_RULES);
    const { name, partitions = 1, replicationFactor = replicas, configs = {} } = topic;

    if (names.has(name)) throw new ConfigError(`topics has "${name}" twice. Remove one of them.`);
    if (replicationFactor > brokers) {
      throw new ConfigError(
        `Topic "${name}" has replicationFactor ${replicationFactor}, but brokers is ${brokers}. ` +
          'Lower the first or raise the second.',
      );
    }

    names.add(name);
    return {
      name,
      partitions,
      replicationFactor,
      configs: stringifyValues(`configs of topic "${name}"`, configs),
    };
  });
}

function toProperties({ brokerProperties = {} }: EmbeddedKafkaOptions, nodeId: number): BrokerProperties {
  const properties = typeof brokerProperties === 'function' ? brokerProperties(nodeId) : brokerProperties;

  if (!isObject(properties) || properties instanceof Promise) {
    const got = properties instanceof Promise ? 'a promise' : typeOf(properties);
    throw new ConfigError(`brokerProperties must give an object, but gave ${got} for broker ${nodeId}.`);
  }
  for (const [key, advice] of MANAGED_PROPERTIES) {
    if (key in properties) throw new ConfigError(`brokerProperties cannot set ${key}. ${advice}`);
  }

  return stringifyValues('brokerProperties', properties);
}

function stringifyValues(owner: string, values: Record<string, unknown>): Record<string, string> {
  return Object.fromEntries(
    Object.entries(values).map(([key, value]) => {
      if (['string', 'number', 'boolean'].includes(typeof value)) return [key, String(value)];
      throw new ConfigError(
        `${key} in ${owner} must be a string, number or boolean, but is ${typeOf(value)}.`,
      );
    }),
  );
}

function toListeners(options: EmbeddedKafkaOptions, nodeIds: number[]): BrokerListenerSettings[] {
  const listeners = [toListener({ name: INTERNAL_LISTENER }, options, nodeIds)];

  for (const listener of options.listeners ?? []) {
    checkOptions(`a listener in ${OWNER}`, listener, LISTENER_RULES);
    if (listener.tls) checkOptions(`tls of listener ${listener.name}`, listener.tls, TLS_RULES);

    if (listener.name === 'CONTROLLER' || listeners.some(({ name }) => name === listener.name)) {
      throw new ConfigError(`The listener name ${listener.name} is taken. Choose another.`);
    }
    listeners.push(toListener(listener, options, nodeIds));
  }

  if (options.tls && !listeners.some(({ tls }) => tls)) throw unusedOptionError('tls', 'SSL');
  if (options.sasl && !listeners.some(usesSasl)) throw unusedOptionError('sasl', 'SASL_PLAINTEXT');
  return listeners;
}

function toListener(
  listener: EmbeddedListener,
  options: EmbeddedKafkaOptions,
  nodeIds: number[],
): BrokerListenerSettings {
  const { name, host = '127.0.0.1', brokers = nodeIds, protocol = 'PLAINTEXT', advertise } = listener;

  if (brokers.length === 0 || !brokers.every((nodeId) => nodeIds.includes(nodeId))) {
    throw new ConfigError(
      `Listener ${name} has brokers [${brokers.join(', ')}]. Choose one or more of ${nodeIds.join(', ')}.`,
    );
  }
  if (protocol.startsWith('SASL') && !options.sasl) {
    throw new ConfigError(`Listener ${name} uses ${protocol}. Add sasl: { users: { name: 'password' } }.`);
  }
  if (listener.tls && !protocol.endsWith('SSL')) {
    throw new ConfigError(
      `Listener ${name} has tls but uses ${protocol}. Set its protocol to SSL or SASL_SSL.`,
    );
  }

  const tls = protocol.endsWith('SSL') ? toTls(name, { ...options.tls, ...listener.tls }) : undefined;
  return { name, host, brokers: [...new Set(brokers)], protocol, advertise, tls };
}

function toTls(listener: string, { key, cert, ca, clientAuth = 'none' }: Partial<EmbeddedTls>): EmbeddedTls {
  if (!key || !cert) {
    throw new ConfigError(`Listener ${listener} uses TLS. Add tls: { key, cert }, both as PEM text.`);
  }
  if (clientAuth !== 'none' && !ca) {
    throw new ConfigError(
      `Listener ${listener} asks for client certificates. Add tls.ca to verify them with.`,
    );
  }

  return { key, cert, ca, clientAuth };
}

function unusedOptionError(option: string, protocol: string): ConfigError {
  return new ConfigError(
    `No listener uses ${option}, since ${INTERNAL_LISTENER} is always plaintext. ` +
      `Add listeners: [{ name: 'SECURE', protocol: '${protocol}' }].`,
  );
}
