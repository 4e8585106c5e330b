import type { LookupFunction } from 'node:net';
import { ConnectionError, hasCode, isRetriable, messageOf } from '../../support/errors.js';
import { ApiVersions } from '../../protocol/apis/index.js';
import { createLifetime, onAbort, withAnySignal } from '../../support/async.js';
import { channels } from '../../support/channels.js';
import { firstSuccess } from '../../support/first-success.js';
import { formatAddress, type Address } from './address.js';
import { Connection } from './connection.js';
import { probeSasl, probeTls } from './security-probes.js';
import { requestApiVersions, type ExpectedBroker } from './negotiation.js';
import { authenticate } from './sasl/authenticate.js';
import type { SaslMechanism } from './sasl/mechanism.js';
import { resolveHost, type SocketOptions } from './socket.js';
import type { TlsConnector } from './tls.js';
import { BrokerVersions, type MaxApiVersions } from './versions.js';
import { KafkaChannel, type ChannelSettings } from './kafka-channel.js';

/** How long a connection attempt may be pending before the next address is tried in parallel. */
export const STAGGER_MS = 1000;

/** Older versions of ApiVersions to try, because some hosted services disconnect on a version that they do not know. */
const FALLBACK_VERSIONS = [3, 0];

/** The phases of connection setup, with their descriptions for the timeout message. */
const PHASES = {
  dns: 'the DNS lookup',
  tcp: 'the TCP handshake',
  tls: 'the TLS handshake',
  kafka: 'the wait for its API versions',
  sasl: 'SASL authentication',
};

/** How far a connection attempt has got. */
export interface DialProgress {
  phase: keyof typeof PHASES;
  ips: string[];
}

export interface DialerSettings {
  readonly tls: TlsConnector | undefined;
  readonly sasl: SaslMechanism | undefined;
  readonly lookup: LookupFunction | undefined;
  readonly maxApiVersions: MaxApiVersions;
  readonly maxResponseBytes: number;
  readonly maxResponseElements: number;
  readonly connectionsMaxIdleMs: number;
  readonly socketConnectionSetupTimeoutMs: number;
  readonly socketConnectionSetupTimeoutMaxMs: number;
}

export interface DialRequest {
  readonly address: Address;
  readonly clientId: string;
  readonly requestTimeoutMs: number;
  readonly expected?: ExpectedBroker;
  readonly signal: AbortSignal;
  /** The dialer updates this object, for a caller that wants to know in which phase a failure happened. */
  readonly progress?: DialProgress;
}

/** What the dialer remembers about an address: the ApiVersions version that worked, and its consecutive timeouts. */
interface AddressHistory {
  apiVersionsVersion: number;
  timeouts: number;
}

/** A connection attempt in progress. */
interface DialAttempt extends DialRequest {
  readonly history: AddressHistory;
  readonly channelSettings: ChannelSettings;
  readonly progress: DialProgress;
}

/** Opens connections. It takes an address through DNS, TCP, TLS, version negotiation and SASL, under one timeout. */
export class Dialer {
  private readonly histories = new Map<string, AddressHistory>();

  constructor(private readonly settings: DialerSettings) {}

  async dial(request: DialRequest): Promise<Connection> {
    request.signal.throwIfAborted();

    const { socketConnectionSetupTimeoutMs: firstMs, socketConnectionSetupTimeoutMaxMs: maxMs } =
      this.settings;
    const target = formatAddress(request.address);
    const history = this.historyOf(target);
    const timeoutMs = Math.max(firstMs, Math.min(firstMs * 2 ** history.timeouts, maxMs));

    const controller = createLifetime();
    const { maxResponseBytes, maxResponseElements } = this.settings;
    const channelSettings = { clientId: request.clientId, maxResponseBytes, maxResponseElements };
    const progress = request.progress ?? { phase: 'dns', ips: [] };
    const attempt = {
      ...request,
      history,
      channelSettings,
      progress,
      signal: controller.signal,
    };

    const stopListening = onAbort(request.signal, (reason) => controller.abort(reason));
    const timer = setTimeout(() => {
      history.timeouts++;
      const message = `Could not connect to ${target}: after ${timeoutMs} ms, ${PHASES[progress.phase]} had not ended.`;
      controller.abort(new ConnectionError('CONNECTION_TIMED_OUT', message));
    }, timeoutMs);

    try {
      const connection = await this.tryEachIp(attempt);
      history.timeouts = 0;
      return connection;
    } catch (error) {
      const reason: unknown = controller.signal.aborted ? controller.signal.reason : error;

      if (!request.signal.aborted)
        channels.connection.publish({
          type: 'failed',
          clientId: request.clientId,
          address: target,
          error: reason,
        });
      throw reason;
    } finally {
      clearTimeout(timer);
      stopListening();
    }
  }

  private async tryEachIp(attempt: DialAttempt): Promise<Connection> {
    const { address, progress } = attempt;
    progress.ips = await resolveHost(address, this.settings.lookup, attempt.signal);
    progress.phase = 'tcp';

    const onTcpConnect = (): void => void (progress.phase = 'tls');

    const setUpWith = (ip: string) => (race: AbortSignal) =>
      withAnySignal([race, attempt.signal], (signal) =>
        this.setUp(attempt, { address, ip, tls: this.settings.tls, signal, onTcpConnect }),
      );

    return firstSuccess(progress.ips.map(setUpWith), {
      staggerMs: STAGGER_MS,
      discard: (connection) => connection.close(),
      // The error of an IP address that got as far as TLS or Kafka is more useful than a refused connection.
      combine: (errors) =>
        errors.find((error) => !isRetriable(error)) ??
        errors.find((error) => !hasCode(error, 'CONNECTION_FAILED')) ??
        errors[0],
    });
  }

  /**
   * Connects to one IP address. If the broker disconnects, it tries older ApiVersions, and then checks for a TLS
   * mismatch.
   */
  private async setUp(attempt: DialAttempt, socketOptions: SocketOptions): Promise<Connection> {
    const { history, channelSettings } = attempt;
    const highest = Math.min(
      history.apiVersionsVersion,
      this.settings.maxApiVersions.ApiVersions ?? Infinity,
    );
    let failure: unknown;

    for (const version of [highest, ...FALLBACK_VERSIONS.filter((lower) => lower < highest)]) {
      try {
        const connection = await this.handshake(attempt, socketOptions, version);
        history.apiVersionsVersion = version;
        return connection;
      } catch (error) {
        failure = error;
        if (!hasCode(error, 'HUNG_UP') || socketOptions.signal.aborted) break;
      }
    }

    const mayBeMismatch = hasCode(failure, socketOptions.tls ? 'TLS_HANDSHAKE_FAILED' : 'HUNG_UP');
    throw (mayBeMismatch && (await probeTls(socketOptions, channelSettings))) || failure;
  }

  /**
   * Opens a socket, sends ApiVersions in this version, and authenticates. Throws HUNG_UP if the server disconnects
   * before its first response.
   */
  private async handshake(
    attempt: DialAttempt,
    socketOptions: SocketOptions,
    version: number,
  ): Promise<Connection> {
    const { sasl, maxApiVersions, connectionsMaxIdleMs, socketConnectionSetupTimeoutMaxMs } = this.settings;
    const { address, expected, requestTimeoutMs, channelSettings } = attempt;
    const timeoutMs = Math.max(requestTimeoutMs, socketConnectionSetupTimeoutMaxMs);

    const channel = await KafkaChannel.open(socketOptions, channelSettings);
    const stopListening = onAbort(socketOptions.signal, () => channel.close());

    try {
      attempt.progress.phase = 'kafka';
      const response = await requestApiVersions(channel, { version, expected, timeoutMs });
      const versions = new BrokerVersions(channel.target, response, maxApiVersions);

      attempt.progress.phase = 'sasl';
      const reauthenticate = async (signal: AbortSignal): Promise<number> =>
        sasl ? authenticate(channel, sasl, { address, versions, timeoutMs, signal }) : Infinity;

      return new Connection(channel, {
        address,
        versions,
        requestTimeoutMs,
        maxIdleMs: connectionsMaxIdleMs,
        reauthenticateAt: await reauthenticate(socketOptions.signal),
        reauthenticate,
        explainFirstFailure: async (error, signal) => {
          const mayWantSasl = !sasl && hasCode(error, 'CONNECTION_LOST');
          return (mayWantSasl && (await probeSasl({ ...socketOptions, signal }, channelSettings))) || error;
        },
      });
    } catch (error) {
      channel.close();
      if (channel.responseCount > 0 || !hasCode(error, 'CONNECTION_LOST')) throw error;

      const message = `${messageOf(error)} It never answered, so the broker behind it may not be running yet.`;
      throw new ConnectionError('HUNG_UP', message, { cause: error });
    } finally {
      stopListening();
    }
  }

  private historyOf(target: string): AddressHistory {
    const history = this.histories.get(target) ?? {
      apiVersionsVersion: ApiVersions.versions.max,
      timeouts: 0,
    };
    this.histories.set(target, history);
    return history;
  }
}
