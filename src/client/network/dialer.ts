import type { LookupFunction } from 'node:net';
import { ConnectionError, hasCode, isRetriable, messageOf } from '../../support/errors.js';
import { ApiVersions } from '../../protocol/apis/index.js';
import { createLifetime, onAbort, withAnySignal } from '../../support/async.js';
import { channels } from '../../support/channels.js';
import { firstSuccess } from '../../support/first-success.js';
import { formatAddress, type Address } from './address.js';
import { Connection } from './connection.js';
import { probeSasl, probeTls } from './mismatch.js';
import { askVersions, type ExpectedBroker } from './negotiation.js';
import { authenticate } from './sasl/authenticate.js';
import type { SaslMechanism } from './sasl/mechanism.js';
import { resolveHost, type SocketPlan } from './socket.js';
import type { TlsConnector } from './tls.js';
import { BrokerVersions, type MaxApiVersions } from './versions.js';
import { Wire, type WireSettings } from './wire.js';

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
export interface Progress {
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

export interface Call {
  readonly address: Address;
  readonly clientId: string;
  readonly requestTimeoutMs: number;
  readonly expected?: ExpectedBroker;
  readonly signal: AbortSignal;
  /** The dialer updates this object, for a caller that wants to know in which phase a failure happened. */
  readonly progress?: Progress;
}

/** What the dialer remembers about an address: the ApiVersions version that worked, and its consecutive timeouts. */
interface Experience {
  greetingVersion: number;
  timeouts: number;
}

/** A connection attempt in progress. */
interface Attempt extends Call {
  readonly experience: Experience;
  readonly wireSettings: WireSettings;
  readonly progress: Progress;
}

/** Opens connections. It takes an address through DNS, TCP, TLS, version negotiation and SASL, under one timeout. */
export class Dialer {
  private readonly experiences = new Map<string, Experience>();

  constructor(private readonly settings: DialerSettings) {}

  async dial(call: Call): Promise<Connection> {
    call.signal.throwIfAborted();

    const { socketConnectionSetupTimeoutMs: firstMs, socketConnectionSetupTimeoutMaxMs: maxMs } =
      this.settings;
    const target = formatAddress(call.address);
    const experience = this.experienceOf(target);
    const timeoutMs = Math.max(firstMs, Math.min(firstMs * 2 ** experience.timeouts, maxMs));

    const patience = createLifetime();
    const { maxResponseBytes, maxResponseElements } = this.settings;
    const wireSettings = { clientId: call.clientId, maxResponseBytes, maxResponseElements };
    const progress = call.progress ?? { phase: 'dns', ips: [] };
    const attempt = { ...call, experience, wireSettings, progress, signal: patience.signal };

    const stopListening = onAbort(call.signal, (reason) => patience.abort(reason));
    const timer = setTimeout(() => {
      experience.timeouts++;
      const message = `Could not connect to ${target}: after ${timeoutMs} ms, ${PHASES[progress.phase]} had not ended.`;
      patience.abort(new ConnectionError('CONNECTION_TIMED_OUT', message));
    }, timeoutMs);

    try {
      const connection = await this.tryEachIp(attempt);
      experience.timeouts = 0;
      return connection;
    } catch (error) {
      const reason: unknown = patience.signal.aborted ? patience.signal.reason : error;

      if (!call.signal.aborted)
        channels.connection.publish({
          type: 'failed',
          clientId: call.clientId,
          address: target,
          error: reason,
        });
      throw reason;
    } finally {
      clearTimeout(timer);
      stopListening();
    }
  }

  private async tryEachIp(attempt: Attempt): Promise<Connection> {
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
  private async setUp(attempt: Attempt, plan: SocketPlan): Promise<Connection> {
    const { experience, wireSettings } = attempt;
    const highest = Math.min(
      experience.greetingVersion,
      this.settings.maxApiVersions.ApiVersions ?? Infinity,
    );
    let failure: unknown;

    for (const version of [highest, ...FALLBACK_VERSIONS.filter((lower) => lower < highest)]) {
      try {
        const connection = await this.greet(attempt, plan, version);
        experience.greetingVersion = version;
        return connection;
      } catch (error) {
        failure = error;
        if (!hasCode(error, 'HUNG_UP') || plan.signal.aborted) break;
      }
    }

    const mayBeMismatch = hasCode(failure, plan.tls ? 'TLS_HANDSHAKE_FAILED' : 'HUNG_UP');
    throw (mayBeMismatch && (await probeTls(plan, wireSettings))) || failure;
  }

  /** Opens a socket, sends ApiVersions in this version, and authenticates. */
  private async greet(attempt: Attempt, plan: SocketPlan, version: number): Promise<Connection> {
    const { sasl, maxApiVersions, connectionsMaxIdleMs, socketConnectionSetupTimeoutMaxMs } = this.settings;
    const { address, expected, requestTimeoutMs, wireSettings } = attempt;
    const timeoutMs = Math.max(requestTimeoutMs, socketConnectionSetupTimeoutMaxMs);

    const wire = await Wire.open(plan, wireSettings);
    const stopListening = onAbort(plan.signal, () => wire.close());

    try {
      attempt.progress.phase = 'kafka';
      const offer = await askVersions(wire, { version, expected, timeoutMs });
      const versions = new BrokerVersions(wire.target, offer, maxApiVersions);

      attempt.progress.phase = 'sasl';
      const renew = async (signal: AbortSignal): Promise<number> =>
        sasl ? authenticate(wire, sasl, { address, versions, timeoutMs, signal }) : Infinity;

      return new Connection(wire, {
        address,
        versions,
        requestTimeoutMs,
        maxIdleMs: connectionsMaxIdleMs,
        renewAt: await renew(plan.signal),
        renew,
        explainFirstFailure: async (error, signal) => {
          const mayWantSasl = !sasl && hasCode(error, 'CONNECTION_LOST');
          return (mayWantSasl && (await probeSasl({ ...plan, signal }, wireSettings))) || error;
        },
      });
    } catch (error) {
      wire.close();
      if (wire.answers > 0 || !hasCode(error, 'CONNECTION_LOST')) throw error;

      const message = `${messageOf(error)} It never answered, so the broker behind it may not be running yet.`;
      throw new ConnectionError('HUNG_UP', message, { cause: error });
    } finally {
      stopListening();
    }
  }

  private experienceOf(target: string): Experience {
    const experience = this.experiences.get(target) ?? {
      greetingVersion: ApiVersions.versions.max,
      timeouts: 0,
    };
    this.experiences.set(target, experience);
    return experience;
  }
}
