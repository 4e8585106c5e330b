import { ConnectionError, toKafkaError, type KafkaError } from '../../support/errors.js';
import { Metadata } from '../../protocol/apis/index.js';
import { throwIfError } from '../../protocol/broker-error.js';
import { ignore, onAbort, timerDelay } from '../../support/async.js';
import type { ConnectionConfig } from '../cluster/cluster.js';
import { BrokerConnector, type DialContext } from '../cluster/broker-connector.js';
import { Topology } from '../cluster/topology.js';
import { formatAddress, type Address } from '../network/address.js';
import type { Connection } from '../network/connection.js';
import { Dialer, type Progress } from '../network/dialer.js';
import type { AdvertisedBroker } from '../common/options.js';
import { checksIdentity, findUnlisted, introduce, type Introduction } from './interview.js';
import type { DiagnosisStep } from './report.js';

/** The result of probing one address. */
export interface Visit {
  address: Address;
  readonly progress: Progress;
  elapsedMs: number;
  failure?: { step: DiagnosisStep; error: KafkaError };
  clusterId: string | null;
  brokers: AdvertisedBroker[];
  introduction?: Introduction;
}

/** The result of probing a bootstrap address. */
export interface Door extends Visit {
  /** The ids of running brokers that this listener's metadata does not list. */
  unlisted: number[];
}

/** The result of probing an advertised address. */
export interface BrokerVisit extends Visit {
  readonly door: Door;
  readonly broker: AdvertisedBroker;
  /** Whether the address is confirmed to lead to the broker that advertised it. */
  isIdentified: boolean;
}

/**
 * Connects to an address as the client would, and records how far it got. It makes one attempt with a short timeout, on
 * its own connection, and does not touch the client's metadata.
 */
export class Explorer {
  private readonly dialer: Dialer;

  /** `context.requestTimeoutMs` is the timeout for one whole probe. */
  constructor(
    private readonly route: ConnectionConfig,
    private readonly caller: DialContext,
  ) {
    this.dialer = new Dialer({
      ...route.dialerSettings,
      socketConnectionSetupTimeoutMs: caller.requestTimeoutMs,
      socketConnectionSetupTimeoutMaxMs: caller.requestTimeoutMs,
    });
  }

  enter(address: Address): Promise<Door> {
    const door: Door = { ...newVisit(address), unlisted: [] };
    const dial = (caller: DialContext): Promise<Connection> => this.dialer.dial({ ...caller, address });

    return this.visit(door, dial, async (connection) => {
      door.unlisted = await findUnlisted(connection).catch(() => []);
      door.introduction = (await introduce(connection, door.brokers[0]!.nodeId).catch(ignore)) ?? undefined;
    });
  }

  follow(door: Door, broker: AdvertisedBroker): Promise<BrokerVisit> {
    const visit: BrokerVisit = { ...newVisit(broker), door, broker, isIdentified: false };
    const topology = Object.assign(new Topology(), { clusterId: door.clusterId });
    const switchboard = new BrokerConnector(this.dialer, topology, this.route.mapAddress);

    const dial = (caller: DialContext): Promise<Connection> => {
      visit.address = switchboard.addressOf(broker);
      return switchboard.dial(broker, caller);
    };

    return this.visit(visit, dial, async (connection) => {
      if (visit.clusterId !== door.clusterId) throw wrongBroker(visit, `another cluster, ${visit.clusterId}`);

      const introduction = await introduce(connection, broker.nodeId).catch(ignore);
      if (introduction) visit.introduction = introduction;
      if (introduction && introduction.nodeId !== broker.nodeId) {
        throw wrongBroker(visit, `broker ${introduction.nodeId}`);
      }

      const isTheOnlyOne = visit.brokers.length === 1 && visit.brokers[0]!.nodeId === broker.nodeId;
      visit.isIdentified = !!introduction || checksIdentity(connection) || isTheOnlyOne;
    });
  }

  private async visit<V extends Visit>(
    visit: V,
    dial: (caller: DialContext) => Promise<Connection>,
    interview: (connection: Connection) => Promise<void>,
  ): Promise<V> {
    const startedAt = performance.now();
    let connection: Connection | undefined;

    try {
      connection = await dial({ ...this.caller, progress: visit.progress });

      await this.until(startedAt + this.caller.requestTimeoutMs, connection, async (open) => {
        Object.assign(visit, await askForBrokers(open));
        await interview(open);
      });
    } catch (thrown) {
      const error = toKafkaError(thrown);
      visit.failure = { error, step: stepOf(error) ?? (connection ? 'metadata' : visit.progress.phase) };
    }

    visit.elapsedMs = Math.round(performance.now() - startedAt);
    return visit;
  }

  /** Runs `work`, and closes the connection when it ends or at the deadline, which fails any request in flight. */
  private async until(
    deadline: number,
    connection: Connection,
    work: (connection: Connection) => Promise<void>,
  ): Promise<void> {
    let isLate = false;
    const stopListening = onAbort(this.caller.signal, () => connection.close());

    const timer = setTimeout(
      () => {
        isLate = true;
        connection.close();
      },
      timerDelay(deadline - performance.now()),
    );

    try {
      await work(connection);
    } catch (error) {
      if (!isLate) throw error;

      const message = `${formatAddress(connection.address)} sent no metadata within ${this.caller.requestTimeoutMs} ms.`;
      throw new ConnectionError('REQUEST_TIMED_OUT', message);
    } finally {
      clearTimeout(timer);
      stopListening();
      connection.close();
    }
  }
}

function newVisit({ host, port }: Address): Visit {
  const progress: Progress = { phase: 'dns', ips: [] };
  return { address: { host, port }, progress, elapsedMs: 0, clusterId: null, brokers: [] };
}

async function askForBrokers(connection: Connection): Promise<Pick<Visit, 'clusterId' | 'brokers'>> {
  const request = { topics: [], allowAutoTopicCreation: false };
  const { errorCode, clusterId, brokers } = await connection.send(Metadata, request, { minVersion: 4 });
  const target = formatAddress(connection.address);

  throwIfError(errorCode, `fetch metadata from ${target}`);
  if (brokers.length === 0) {
    throw new ConnectionError('BROKER_NOT_AVAILABLE', `${target} knows of no running broker.`);
  }

  return { clusterId, brokers: brokers.sort((a, b) => a.nodeId - b.nodeId) };
}

function wrongBroker({ address }: Visit, found: string): ConnectionError {
  return new ConnectionError('WRONG_BROKER', `${formatAddress(address)} leads to ${found}.`);
}

/** Some errors surface in a later step than the one that they belong to, so the code takes precedence. */
function stepOf({ code }: KafkaError): DiagnosisStep | undefined {
  if (code === 'WRONG_BROKER') return 'identity';
  if (code.startsWith('TLS_')) return 'tls';
  return code.startsWith('SASL_') ? 'sasl' : undefined;
}
