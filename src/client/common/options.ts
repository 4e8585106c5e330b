import type { LookupFunction } from 'node:net';
import { DEFAULT_MAX_RESPONSE_ELEMENTS } from '../../protocol/frames.js';
import { aLogger, type Logger } from '../../support/log.js';
import { aBoolean, aFunction, anInteger, anObject, either, required } from '../../support/options.js';
import { checkOptions, rule, secret, type Rules } from '../../support/options.js';
import type { Address } from '../network/address.js';
import type { SaslOptions } from '../network/sasl/index.js';
import type { TlsOptions } from '../network/tls.js';
import type { MaxApiVersions } from '../network/versions.js';

/** Options of `Kafka` that each producer and consumer may set differently for itself. */
export interface ClientOptions {
  /** Names this client in the broker's logs, metrics and quotas. The default is `'klamm'`. */
  clientId?: string;
  /** How long to wait for the answer to one request. The default is 30,000. */
  requestTimeoutMs?: number;
  /** How long a call such as a commit or an admin call may take, retries included. The default is 60,000. */
  defaultApiTimeoutMs?: number;
  /** The first pause before a failed request is tried again. The default is 100. */
  retryBackoffMs?: number;
  /** The pause doubles up to this. The default is 1,000. */
  retryBackoffMaxMs?: number;
  /** How often to look for new partitions and topics. The default is 300,000, and 30,000 with a pattern. */
  metadataMaxAgeMs?: number;
}

/** A broker, at the address that it advertises. */
export interface AdvertisedBroker extends Address {
  /** The broker's `node.id`. */
  readonly nodeId: number;
}

/** Rewrites an advertised address. Whatever it leaves out stays as advertised. */
export type AddressMapper = (broker: AdvertisedBroker) => Partial<Address> | undefined;

/** The options of `new Kafka()`. */
export interface KafkaOptions extends ClientOptions {
  /** Some of the cluster's brokers, as `'a:9092,b:9092'` or an array. */
  bootstrapServers: string | readonly string[];
  /** `true` trusts the authorities that Node trusts. */
  tls?: boolean | TlsOptions;
  /** How to log in. Without `tls`, PLAIN and OAUTHBEARER send their secret in the clear. */
  sasl?: SaslOptions;
  /** By default, warnings and errors go to the console. */
  logger?: Logger;
  /** Rewrites advertised addresses, for tunnels and port forwards. It is not applied to `bootstrapServers`. */
  mapAddress?: AddressMapper;
  /** Resolves host names, as for `net.connect`. The default is `dns.lookup`. */
  lookup?: LookupFunction;
  /** For a proxy or service that claims versions which it cannot handle. */
  maxApiVersions?: MaxApiVersions;
  /** The first pause before connecting again to a broker. The default is 50. */
  reconnectBackoffMs?: number;
  /** The pause doubles up to this. The default is 1,000. */
  reconnectBackoffMaxMs?: number;
  /** The time for DNS, TCP, TLS and SASL together. The default is 10,000. */
  socketConnectionSetupTimeoutMs?: number;
  /** That time doubles after each timeout, up to this. The default is 30,000. */
  socketConnectionSetupTimeoutMaxMs?: number;
  /** A connection that was idle for this long is replaced before its next use. The default is 540,000. */
  connectionsMaxIdleMs?: number;
  /** The largest response to accept. The default is 256 MiB. */
  maxResponseBytes?: number;
  /** The most elements in all the lists of one response: partitions, replicas and the like. The default is 5,000,000. */
  maxResponseElements?: number;
}

/** What every call that may take long accepts. */
export interface CallOptions {
  /** Ends the wait. What was already sent may still take effect. */
  signal?: AbortSignal;
}

/** What `close` accepts. */
export interface CloseOptions {
  /** How long to wait for unfinished work before it is cut off. */
  timeoutMs?: number;
}

export function checkCloseOptions(owner: string, options: CloseOptions): void {
  checkOptions(owner, options, { timeoutMs: anInteger() });
}

export type ClientSettings = Readonly<Required<Omit<ClientOptions, 'metadataMaxAgeMs'>> & ClientOptions>;

export const DEFAULT_METADATA_MAX_AGE_MS = 300_000;

export const CLIENT_DEFAULTS = {
  clientId: 'klamm',
  requestTimeoutMs: 30_000,
  defaultApiTimeoutMs: 60_000,
  retryBackoffMs: 100,
  retryBackoffMaxMs: 1000,
};

export const KAFKA_DEFAULTS = {
  ...CLIENT_DEFAULTS,
  maxApiVersions: {} as MaxApiVersions,
  reconnectBackoffMs: 50,
  reconnectBackoffMaxMs: 1000,
  socketConnectionSetupTimeoutMs: 10_000,
  socketConnectionSetupTimeoutMaxMs: 30_000,
  connectionsMaxIdleMs: 540_000,
  maxResponseBytes: 256 * 1024 * 1024,
  maxResponseElements: DEFAULT_MAX_RESPONSE_ELEMENTS,
};

/** The protocol gives a name a 16-bit length. */
export const aName = rule(
  'a string of 1 to 32767 bytes',
  (value) => typeof value === 'string' && value !== '' && Buffer.byteLength(value) <= 0x7fff,
);

export const CLIENT_RULES: Rules<ClientOptions> = {
  clientId: aName,
  requestTimeoutMs: anInteger(1),
  defaultApiTimeoutMs: anInteger(1),
  retryBackoffMs: anInteger(1),
  retryBackoffMaxMs: anInteger(1),
  metadataMaxAgeMs: anInteger(1),
};

export const KAFKA_RULES: Rules<KafkaOptions> = {
  ...CLIENT_RULES,
  bootstrapServers: required(
    rule('a string such as "localhost:9092", or an array of them', (value) =>
      [value].flat().every((entry) => typeof entry === 'string'),
    ),
  ),
  tls: secret(either(aBoolean, anObject)),
  sasl: secret(anObject),
  logger: aLogger,
  mapAddress: aFunction,
  lookup: aFunction,
  maxApiVersions: anObject,
  reconnectBackoffMs: anInteger(1),
  reconnectBackoffMaxMs: anInteger(1),
  socketConnectionSetupTimeoutMs: anInteger(1),
  socketConnectionSetupTimeoutMaxMs: anInteger(1),
  connectionsMaxIdleMs: anInteger(1),
  maxResponseBytes: anInteger(1024),
  maxResponseElements: anInteger(1000),
};
