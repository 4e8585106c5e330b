import { isRetriable, hasCode, KafkaError, messageOf } from '../../support/errors.js';
import { ignore } from '../../support/async.js';
import { formatAddress, isSameAddress, type Address } from '../network/address.js';
import type { AdvertisedBroker } from '../common/options.js';
import type { AnyBrokerConnection } from './any-broker-connection.js';
import type { MetadataRefresher } from './metadata.js';
import { brokerKey, type DialContext, type BrokerConnector } from './broker-connector.js';
import type { Topology } from './topology.js';

/** How long a failure must last before it stops being retriable, when only misconfiguration can explain it. */
const MISCONFIGURED_AFTER_MS = 3000;

/** The same limit for a failure that a crash could explain. A cluster lists a crashed broker for up to 18 s more. */
const CRASH_RULED_OUT_AFTER_MS = 30_000;

/** If a failure has not been seen for this long, its duration is counted from zero again. */
const FORGET_AFTER_MS = 60_000;

const OTHER_BROKERS_TRIED = 2;

/** @internal */
export const MISSING_LISTENER_ADVICE =
  'Add the listener to listeners and advertised.listeners on every broker, or bootstrap through a listener that ' +
  'they all have.';

/**
 * The cluster responds, but this client cannot use the address that it advertises for a broker. The error is
 * `retriable` for as long as a broker restart could explain it.
 */
export class AdvertisedListenerError extends KafkaError {
  override name = 'AdvertisedListenerError';

  /** The bootstrap address through which the client reached the cluster. */
  readonly bootstrap: Address;

  /** The advertised broker and address. Undefined if the broker does not have the listener at all. */
  readonly advertised: AdvertisedBroker | undefined;

  /** @internal */
  constructor(
    message: string,
    facts: { bootstrap: Address; advertised?: AdvertisedBroker; retriable: boolean; cause?: unknown },
  ) {
    super('BAD_ADVERTISED_LISTENER', message, facts);
    this.bootstrap = facts.bootstrap;
    this.advertised = facts.advertised;
  }
}

interface Dependencies {
  readonly topology: Topology;
  readonly anyBroker: AnyBrokerConnection;
  readonly metadata: MetadataRefresher;
  readonly connector: BrokerConnector;
}

/**
 * Distinguishes a broker that is down, which is worth retrying, from a wrong `advertised.listeners` setting, which is
 * not. `Cluster` passes connection and routing failures through it, to get an error that says what to fix.
 */
export class AdvertisedListenerCheck {
  private readonly failures = new Map<string, { since: number; lastSeenAt: number }>();

  constructor(private readonly deps: Dependencies) {}

  /** Returns the error to report for a failed attempt to connect to a broker, which began at `startedAt`. */
  async unreachableError(
    broker: AdvertisedBroker,
    cause: unknown,
    context: DialContext,
    startedAt: number,
  ): Promise<unknown> {
    const { connector, metadata } = this.deps;
    metadata.invalidate();

    if (!isAddressFailure(cause) || connector.hasReached(broker)) return cause;

    const lastedMs = this.recordFailure(brokerKey(broker), startedAt);
    const isFinal =
      lastedMs >= MISCONFIGURED_AFTER_MS &&
      (await this.wasListedThroughout(broker, startedAt)) &&
      (lastedMs >= CRASH_RULED_OUT_AFTER_MS ||
        hasCode(cause, 'WRONG_BROKER', 'NOT_KAFKA') ||
        !(await this.canReachAnother(broker, context)));

    const sharingIds = this.brokersAtSameAddress(broker);
    const fault = sharingIds.length > 1 ? describeSharedAddress(sharingIds) : messageOf(cause);
    return this.badAddressError(broker, fault, { retriable: !isFinal, cause });
  }

  /**
   * Returns the error to report when a broker says that a request was meant for another broker. Returns undefined
   * unless the cause is that several brokers advertise the same address.
   */
  misroutedError(nodeId: number, cause: KafkaError): AdvertisedListenerError | undefined {
    const broker = this.deps.topology.brokers.get(nodeId);
    const sharingIds = broker ? this.brokersAtSameAddress(broker) : [];
    if (!broker || sharingIds.length < 2) return undefined;

    const retriable = this.recordFailure(brokerKey(broker)) < MISCONFIGURED_AFTER_MS;
    return this.badAddressError(broker, describeSharedAddress(sharingIds), { retriable, cause });
  }

  /** Returns the error for a broker that lacks the listener. `role` names it, as in "the leader of orders-3". */
  missingListenerError(role: string, candidates: readonly number[]): AdvertisedListenerError {
    const { anyBroker, topology } = this.deps;
    const bootstrap = anyBroker.bootstrapAddress;
    const unlisted = candidates.filter((nodeId) => !topology.brokers.has(nodeId));
    const who = unlisted.length > 0 ? `${role}, broker ${unlisted.join(' or ')},` : role;
    const listed = [...topology.brokers.values()].map((b) => `broker ${b.nodeId} at ${formatAddress(b)}`);

    return new AdvertisedListenerError(
      `This client came in by ${formatAddress(bootstrap)}, but ${who} has no listener of the same name as that ` +
        `one, which advertises only ${listed.join(', ')}. ${MISSING_LISTENER_ADVICE}`,
      { bootstrap, retriable: this.recordFailure(role) < MISCONFIGURED_AFTER_MS },
    );
  }

  private badAddressError(
    { nodeId, host, port }: AdvertisedBroker,
    fault: string,
    errorOptions: { retriable: boolean; cause: unknown },
  ): AdvertisedListenerError {
    const { anyBroker, connector, topology } = this.deps;
    const advertised = { nodeId, host, port };
    const bootstrap = anyBroker.bootstrapAddress;

    const summary = describeAdvertisedAddress(bootstrap, advertised, connector.addressOf(advertised));
    const bootstrapText = formatAddress(bootstrap);
    const example =
      topology.brokers.size === 1 ? bootstrapText : bootstrapText.replace(/\d+$/, '<a port of its own>');

    return new AdvertisedListenerError(
      `${summary} ${fault} In that broker's advertised.listeners (KAFKA_ADVERTISED_LISTENERS in Docker), ` +
        `give this listener an address that leads to it from here, such as ${example}. For a tunnel or a port ` +
        'forward, use the mapAddress option.',
      { bootstrap, advertised, ...errorOptions },
    );
  }

  /** Records that a failure was seen now, and returns how long it has lasted, in milliseconds. */
  private recordFailure(fault: string, startedAt = performance.now()): number {
    const now = performance.now();
    const earlier = this.failures.get(fault);
    const since = earlier && startedAt - earlier.lastSeenAt < FORGET_AFTER_MS ? earlier.since : startedAt;

    this.failures.set(fault, { since, lastSeenAt: now });
    return now - since;
  }

  /**
   * Whether the cluster still lists the broker at the same address. The response must come over a connection that was
   * opened before the failed attempt, which proves that the cluster was up the whole time.
   */
  private async wasListedThroughout(broker: AdvertisedBroker, startedAt: number): Promise<boolean> {
    const refreshed = await this.deps.metadata.refresh([]).catch(ignore);
    const listed = this.deps.topology.brokers.get(broker.nodeId);

    return (
      !!refreshed &&
      refreshed.source.openedAt < startedAt &&
      !!listed &&
      brokerKey(listed) === brokerKey(broker)
    );
  }

  /**
   * Whether any other broker is reachable at its advertised address. Some broker is responding to Metadata, so if none
   * is reachable, the cause is the addresses and not a crash.
   */
  private async canReachAnother(broker: AdvertisedBroker, context: DialContext): Promise<boolean> {
    const { topology, connector } = this.deps;
    const others = [...topology.brokers.values()].filter(({ nodeId }) => nodeId !== broker.nodeId);
    if (others.some((other) => connector.hasReached(other))) return true;

    const attempts = others.slice(0, OTHER_BROKERS_TRIED).map(async (other) => {
      (await connector.dial(other, context)).close();
    });

    return (await Promise.allSettled(attempts)).some(({ status }) => status === 'fulfilled');
  }

  /** Returns the ids of all brokers that have the same address as this one, including its own. */
  private brokersAtSameAddress(broker: AdvertisedBroker): number[] {
    const { topology, connector } = this.deps;

    const hasSameAddress = (other: AdvertisedBroker): boolean => {
      try {
        return isSameAddress(connector.addressOf(other), connector.addressOf(broker));
      } catch {
        // An error from mapAddress is reported when something connects to that broker.
        return false;
      }
    };

    return [...topology.brokers.values()]
      .filter(hasSameAddress)
      .map(({ nodeId }) => nodeId)
      .sort((a, b) => a - b);
  }
}

/**
 * Whether a different address could fix a connection failure. It could not fix bad certificates or credentials.
 *
 * @internal
 */
export function isAddressFailure(failure: unknown): boolean {
  return isRetriable(failure) ? !hasCode(failure, 'CREDENTIALS_UNAVAILABLE') : hasCode(failure, 'NOT_KAFKA');
}

/** @internal */
export function describeAdvertisedAddress(
  bootstrap: Address,
  broker: AdvertisedBroker,
  used: Address,
): string {
  const mapping = isSameAddress(broker, used) ? '' : `, which mapAddress turned into ${formatAddress(used)}`;

  return (
    `This client came in by ${formatAddress(bootstrap)}, where the cluster advertised broker ${broker.nodeId} ` +
    `at ${formatAddress(broker)}${mapping}.`
  );
}

/** @internal */
export function describeSharedAddress(nodeIds: number[]): string {
  return `Brokers ${nodeIds.join(', ')} all have that address, so requests reach the wrong broker.`;
}
