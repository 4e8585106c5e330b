import type { LookupFunction } from 'node:net';
import { DEFAULT_MAX_RESPONSE_ELEMENTS } from '../../protocol/frames.js';
import { aLogger, type Logger } from '../../support/log.js';
import { aBoolean, aFunction, anInteger, anObject, either, required } from '../../support/options.js';
import { checkOptions, rule, secret, type Rules } from '../../support/options.js';
import type { Address } from '../network/address.js';
import type { SaslOptions } from '../network/sasl/index.js';
import type { TlsOptions } from '../network/tls.js';
import type { MaxApiVersions } from '../network/versions.js';

/** Options of `Kafka` that each producer and consumer can override. */
export interface ClientOptions {
  /** Names this client in the broker's logs, metrics and quotas. The default is `'klamm'`. */
  clientId?: string;
  /** How long to wait for the response to one request. The default is 30,000. */
  requestTimeoutMs?: number;
  /** How long a call such as a commit or an admin call may take, retries included. The default is 60,000. */
  defaultApiTimeoutMs?: number;
  /** The initial back-off before a failed request is retried. The default is 100. */
  retryBackoffMs?: number;
  /** The retry back-off doubles up to this limit. The default is 1,000. */
  retryBackoffMaxMs?: number;
  /**
   * How often metadata is refreshed, to find new partitions and topics. The default is 300,000, or 30,000 for a
   * subscription by pattern.
   */
  metadataMaxAgeMs?: number;
}

/** A broker, at the address that it advertises. */
export interface AdvertisedBroker extends Address {
  /** The broker's `node.id`. */
  readonly nodeId: number;
}

/** Rewrites a broker's advertised address. A host or port that it does not return stays as advertised. */
export type AddressMapper = (broker: AdvertisedBroker) => Partial<Address> | undefined;

/** The options of `new Kafka()`. */
export interface KafkaOptions extends ClientOptions {
  /** Some of the cluster's brokers, as `'a:9092,b:9092'` or an array. */
  bootstrapServers: string | readonly string[];
  /** Enables TLS. With `true`, the broker's certificate is checked against Node's default certificate authorities. */
  tls?: boolean | TlsOptions;
  /** SASL authentication. Without `tls`, PLAIN and OAUTHBEARER send the password or token unencrypted. */
  sasl?: SaslOptions;
  /** Receives log messages. By default, warnings and errors go to the console. */
  logger?: Logger;
  /** Rewrites advertised addresses, for tunnels and port forwards. It is not applied to `bootstrapServers`. */
  mapAddress?: AddressMapper;
  /** Resolves host names, as for `net.connect`. The default is `dns.lookup`. */
  lookup?: LookupFunction;
  /** Caps the version used for each API. Use it for a proxy or service that advertises versions it cannot handle. */
  maxApiVersions?: MaxApiVersions;
  /** The initial back-off before reconnecting to a broker. The default is 50. */
  reconnectBackoffMs?: number;
  /** The reconnect back-off doubles up to this limit. The default is 1,000. */
  reconnectBackoffMaxMs?: number;
  /** The timeout for setting up a connection: DNS, TCP, TLS and SASL together. The default is 10,000. */
  socketConnectionSetupTimeoutMs?: number;
  /** The connection setup timeout doubles each time it expires, up to this limit. The default is 30,000. */
  socketConnectionSetupTimeoutMaxMs?: number;
  /** A connection that was idle for this long is replaced before its next use. The default is 540,000. */
  connectionsMaxIdleMs?: number;
  /** The largest response to accept. The default is 256 MiB. */
  maxResponseBytes?: number;
  /**
   * The limit on the total number of array elements in one response, such as partitions and replicas. The default is
   * 5,000,000.
   */
  maxResponseElements?: number;
}

/** Options that every long-running call accepts. */
export interface CallOptions {
  /** Aborts the call. A request that was already sent may still take effect. */
  signal?: AbortSignal;
}

/** The options of `close`. */
export interface CloseOptions {
  /** How long to wait for unfinished work before abandoning it. */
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

/** The protocol encodes a string's length as a signed 16-bit number. */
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
