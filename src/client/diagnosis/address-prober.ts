import { ConnectionError, toKafkaError, type KafkaError } from '../../support/errors.js';
import { Metadata } from '../../protocol/apis/index.js';
import { throwIfError } from '../../protocol/broker-error.js';
import { ignore, onAbort, timerDelay } from '../../support/async.js';
import type { ConnectionConfig } from '../cluster/cluster.js';
import { BrokerConnector, type DialContext } from '../cluster/broker-connector.js';
import { Topology } from '../cluster/topology.js';
import { formatAddress, type Address } from '../network/address.js';
import type { Connection } from '../network/connection.js';
import { Dialer, type DialProgress } from '../network/dialer.js';
import type { AdvertisedBroker } from '../common/options.js';
import { checksIdentity, findUnlisted, identifyBroker, type BrokerIdentity } from './broker-queries.js';
import type { DiagnosisStep } from './report.js';

/** The result of probing one address. */
export interface AddressProbe {
  address: Address;
  readonly progress: DialProgress;
  elapsedMs: number;
  failure?: { step: DiagnosisStep; error: KafkaError };
  clusterId: string | null;
  brokers: AdvertisedBroker[];
  identity?: BrokerIdentity;
}

/** The result of probing a bootstrap address. */
export interface BootstrapProbe extends AddressProbe {
  /** The ids of running brokers that this listener's metadata does not list. */
  unlisted: number[];
}

/** The result of probing an advertised address. */
export interface BrokerProbe extends AddressProbe {
  readonly bootstrap: BootstrapProbe;
  readonly broker: AdvertisedBroker;
  /** Whether the address is confirmed to lead to the broker that advertised it. */
  isIdentified: boolean;
}

/**
 * Connects to an address as the client would, and records how far it got. It makes one attempt with a short timeout, on
 * its own connection, and does not touch the client's metadata.
 */
export class AddressProber {
  private readonly dialer: Dialer;

  /** `context.requestTimeoutMs` is the timeout for one whole probe. */
  constructor(
    private readonly config: ConnectionConfig,
    private readonly context: DialContext,
  ) {
    this.dialer = new Dialer({
      ...config.dialerSettings,
      socketConnectionSetupTimeoutMs: context.requestTimeoutMs,
      socketConnectionSetupTimeoutMaxMs: context.requestTimeoutMs,
    });
  }

  probeBootstrap(address: Address): Promise<BootstrapProbe> {
    const bootstrap: BootstrapProbe = { ...newProbe(address), unlisted: [] };
    const dial = (context: DialContext): Promise<Connection> => this.dialer.dial({ ...context, address });

    return this.probe(bootstrap, dial, async (connection) => {
      bootstrap.unlisted = await findUnlisted(connection).catch(() => []);
      bootstrap.identity =
        (await identifyBroker(connection, bootstrap.brokers[0]!.nodeId).catch(ignore)) ?? undefined;
    });
  }

  probeBroker(bootstrap: BootstrapProbe, broker: AdvertisedBroker): Promise<BrokerProbe> {
    const probe: BrokerProbe = { ...newProbe(broker), bootstrap, broker, isIdentified: false };
    const topology = Object.assign(new Topology(), { clusterId: bootstrap.clusterId });
    const connector = new BrokerConnector(this.dialer, topology, this.config.mapAddress);

    const dial = (context: DialContext): Promise<Connection> => {
      probe.address = connector.addressOf(broker);
      return connector.dial(broker, context);
    };

    return this.probe(probe, dial, async (connection) => {
      if (probe.clusterId !== bootstrap.clusterId)
        throw wrongBroker(probe, `another cluster, ${probe.clusterId}`);

      const identity = await identifyBroker(connection, broker.nodeId).catch(ignore);
      if (identity) probe.identity = identity;
      if (identity && identity.nodeId !== broker.nodeId) {
        throw wrongBroker(probe, `broker ${identity.nodeId}`);
      }

      const isTheOnlyOne = probe.brokers.length === 1 && probe.brokers[0]!.nodeId === broker.nodeId;
      probe.isIdentified = !!identity || checksIdentity(connection) || isTheOnlyOne;
    });
  }

  private async probe<V extends AddressProbe>(
    probe: V,
    dial: (context: DialContext) => Promise<Connection>,
    inspect: (connection: Connection) => Promise<void>,
  ): Promise<V> {
    const startedAt = performance.now();
    let connection: Connection | undefined;

    try {
      connection = await dial({ ...this.context, progress: probe.progress });

      await this.runWithDeadline(startedAt + this.context.requestTimeoutMs, connection, async (open) => {
        Object.assign(probe, await fetchBrokers(open));
        await inspect(open);
      });
    } catch (thrown) {
      const error = toKafkaError(thrown);
      probe.failure = { error, step: stepOf(error) ?? (connection ? 'metadata' : probe.progress.phase) };
    }

    probe.elapsedMs = Math.round(performance.now() - startedAt);
    return probe;
  }

  /** Runs `work`, and closes the connection when it ends or at the deadline, which fails any request in flight. */
  private async runWithDeadline(
    deadline: number,
    connection: Connection,
    work: (connection: Connection) => Promise<void>,
  ): Promise<void> {
    let isLate = false;
    const stopListening = onAbort(this.context.signal, () => connection.close());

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

      const message = `${formatAddress(connection.address)} sent no metadata within ${this.context.requestTimeoutMs} ms.`;
      throw new ConnectionError('REQUEST_TIMED_OUT', message);
    } finally {
      clearTimeout(timer);
      stopListening();
      connection.close();
    }
  }
}

function newProbe({ host, port }: Address): AddressProbe {
  const progress: DialProgress = { phase: 'dns', ips: [] };
  return { address: { host, port }, progress, elapsedMs: 0, clusterId: null, brokers: [] };
}

async function fetchBrokers(connection: Connection): Promise<Pick<AddressProbe, 'clusterId' | 'brokers'>> {
  const request = { topics: [], allowAutoTopicCreation: false };
  const { errorCode, clusterId, brokers } = await connection.send(Metadata, request, { minVersion: 4 });
  const target = formatAddress(connection.address);

  throwIfError(errorCode, `fetch metadata from ${target}`);
  if (brokers.length === 0) {
    throw new ConnectionError('BROKER_NOT_AVAILABLE', `${target} knows of no running broker.`);
  }

  return { clusterId, brokers: brokers.sort((a, b) => a.nodeId - b.nodeId) };
}

function wrongBroker({ address }: AddressProbe, found: string): ConnectionError {
  return new ConnectionError('WRONG_BROKER', `${formatAddress(address)} leads to ${found}.`);
}

/** Some errors surface in a later step than the one that they belong to, so the error's code decides the step. */
function stepOf({ code }: KafkaError): DiagnosisStep | undefined {
  if (code === 'WRONG_BROKER') return 'identity';
  if (code.startsWith('TLS_')) return 'tls';
  return code.startsWith('SASL_') ? 'sasl' : undefined;
}
