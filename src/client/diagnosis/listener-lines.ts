/**
 * Generates corrected listener settings for a broker, as lines for server.properties and Docker Compose. They are based
 * on the settings of the broker behind a bootstrap address.
 */
import { formatAddress, type Address } from '../network/address.js';
import type { AdvertisedBroker } from '../common/options.js';
import type { BootstrapProbe } from './address-prober.js';
import type { ListenerConfig } from './broker-queries.js';
import { brokerBehind, isLoopback } from './address-suggestions.js';
import type { DiagnosedFault } from './report.js';

type ConfigLines = Pick<DiagnosedFault, 'properties' | 'compose'>;

const OTHERS = '<its other listeners>';
const FIRST_SPARE_PORT = 29_092;

/** The listener that a bootstrap address belongs to. */
interface BrokerListener {
  readonly name: string;
  readonly protocol: string;
  readonly boundPort: number | undefined;
  readonly advertisedPort: number | undefined;
  readonly isInterBroker: boolean;
}

/** The corrected settings for a broker that advertises the wrong address. */
export function linesToAdvertise(
  bootstrap: BootstrapProbe,
  broker: AdvertisedBroker,
  suggestion: Address,
): ConfigLines {
  const listener = listenerOf(bootstrap);
  const isOwn = brokerBehind(bootstrap) === broker.nodeId;
  const config = (isOwn && bootstrap.identity?.config) || {};

  // Other brokers and containers cannot use localhost, so add a separate listener for clients on the host.
  if (listener.isInterBroker && isLoopback(suggestion.host) && !isLoopback(broker.host)) {
    const seen = Object.values(bootstrap.identity?.config ?? {}).join();
    const name = ['EXTERNAL', 'HOST'].find((candidate) => !seen.includes(candidate)) ?? 'DOCKER_HOST';
    let port = FIRST_SPARE_PORT;
    while (seen.includes(`:${port}`)) port++;

    return toLines(withListener(config, { ...listener, name }, port, suggestion), suggestion, port);
  }

  const entry = `${listener.name}://${formatAddress(suggestion)}`;
  const entries = entriesOf(config['advertised.listeners'] ?? config.listeners);
  const advertised = entries.map((other) => (nameOf(other) === listener.name ? entry : other));

  // Assume that the brokers are configured alike: either each binds the port that it advertises, or all bind the same
  // port.
  const bindsAsAdvertised = listener.boundPort === listener.advertisedPort;
  const boundPort = (bindsAsAdvertised ? undefined : listener.boundPort) ?? broker.port;
  const value = (advertised.includes(entry) ? advertised : [OTHERS, entry]).join();

  return toLines({ 'advertised.listeners': value }, suggestion, boundPort);
}

/** The corrected settings for a broker that lacks the listener. */
export function linesToAdd(bootstrap: BootstrapProbe, suggestion: Address): ConfigLines {
  return toLines(
    withListener({}, listenerOf(bootstrap), suggestion.port, suggestion),
    suggestion,
    suggestion.port,
  );
}

function withListener(
  config: ListenerConfig,
  { name, protocol }: BrokerListener,
  boundPort: number,
  advertised: Address,
): ListenerConfig {
  const map = config['listener.security.protocol.map'] ?? OTHERS;

  return {
    listeners: `${config.listeners ?? OTHERS},${name}://:${boundPort}`,
    'advertised.listeners': `${config['advertised.listeners'] ?? config.listeners ?? OTHERS},${name}://${formatAddress(advertised)}`,
    'listener.security.protocol.map': `${map},${name}:${protocol}`,
  };
}

function listenerOf(bootstrap: BootstrapProbe): BrokerListener {
  const config = bootstrap.identity?.config ?? {};
  const own = bootstrap.brokers.find(({ nodeId }) => nodeId === brokerBehind(bootstrap));
  const advertised = entriesOf(config['advertised.listeners'] ?? config.listeners);

  // A listener without a host advertises the machine's name, so fall back to matching the port alone.
  const entry =
    advertised.find((other) => own && other.endsWith(`//${formatAddress(own)}`)) ??
    advertised.find((other) => portOf(other) === own?.port);

  const name = entry === undefined ? '<this listener>' : nameOf(entry);
  const named = (list?: string): string | undefined =>
    entriesOf(list).find((other) => nameOf(other) === name);
  const bound = named(config.listeners);
  const interBrokerName = config['inter.broker.listener.name'] ?? config['security.inter.broker.protocol'];

  return {
    name,
    protocol: named(config['listener.security.protocol.map'])?.split(':')[1] ?? '<its protocol>',
    boundPort: bound === undefined ? undefined : portOf(bound),
    advertisedPort: own?.port,
    isInterBroker: name === interBrokerName?.toUpperCase(),
  };
}

function toLines(config: ListenerConfig, published: Address, boundPort: number): ConfigLines {
  const settings = Object.entries(config);
  const needsPort = isLoopback(published.host) || published.port !== boundPort;

  return {
    properties: settings.map(([key, value]) => `${key}=${value}`),
    compose: [
      ...(needsPort ? [`ports: ['${published.port}:${boundPort}']`] : []),
      'environment:',
      ...settings.map(([key, value]) => `  KAFKA_${key.replaceAll('.', '_').toUpperCase()}: ${value}`),
    ],
  };
}

function entriesOf(list = ''): string[] {
  return list.split(/[\s,]+/).filter((entry) => entry !== '');
}

function nameOf(entry: string): string {
  return entry.split(':')[0]!.toUpperCase();
}

function portOf(entry: string): number {
  return Number(entry.split(':').at(-1));
}
