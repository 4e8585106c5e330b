import { ConfigError, messageOf } from '../../support/errors.js';
import { requireSync } from '../../support/callbacks.js';
import { describeValue } from '../../support/options.js';
import { formatAddress, isPort, type Address } from '../network/address.js';
import type { Connection } from '../network/connection.js';
import type { DialRequest, Dialer } from '../network/dialer.js';
import { cannotConnect } from '../network/errors.js';
import type { AddressMapper, AdvertisedBroker } from '../common/options.js';
import type { Topology } from './topology.js';

/** The part of a connection request that depends on which client is connecting. */
export type DialContext = Pick<DialRequest, 'clientId' | 'requestTimeoutMs' | 'signal' | 'progress'>;

/**
 * Connects to a broker at its advertised address, after `mapAddress`, and remembers which addresses have ever worked.
 */
export class BrokerConnector {
  private readonly reached = new Set<string>();

  constructor(
    private readonly dialer: Dialer,
    private readonly topology: Topology,
    private readonly mapAddress: AddressMapper | undefined,
  ) {}

  async dial(broker: AdvertisedBroker, context: DialContext): Promise<Connection> {
    const address = this.addressOf(broker);

    // Node would treat an empty host as localhost.
    if (address.host === '' || !isPort(address.port)) {
      throw cannotConnect(`"${formatAddress(address)}"`, 'that is not an address');
    }

    const { clusterId } = this.topology;
    const expected = clusterId === null ? undefined : { clusterId, nodeId: broker.nodeId };
    const connection = await this.dialer.dial({ ...context, address, expected });

    this.reached.add(brokerKey(broker));
    return connection;
  }

  hasReached(broker: AdvertisedBroker): boolean {
    return this.reached.has(brokerKey(broker));
  }

  /** Returns the address that the client connects to: the advertised one, rewritten by `mapAddress`. */
  addressOf({ nodeId, host, port }: AdvertisedBroker): Address {
    let mapped: Partial<Address> | undefined;

    try {
      mapped = this.mapAddress?.({ nodeId, host, port });
    } catch (cause) {
      throw new ConfigError(`mapAddress threw for broker ${nodeId}: ${messageOf(cause)}`, { cause });
    }

    mapped = requireSync('mapAddress', mapped);
    if (mapped == null) return { host, port };

    const address = { host: mapped.host ?? host, port: mapped.port ?? port };
    const isAnObject = typeof mapped === 'object';
    if (isAnObject && typeof address.host === 'string' && isPort(address.port)) return address;

    throw new ConfigError(
      `mapAddress must return { host, port }, with a number for the port, but for broker ${nodeId} ` +
        `it returned ${isAnObject ? `the port ${describeValue(address.port)}` : describeValue(mapped)}.`,
    );
  }
}

/** A key made of the broker's id and address, so it changes when the broker moves to another address. */
export function brokerKey(broker: AdvertisedBroker): string {
  return `${broker.nodeId}@${formatAddress(broker)}`;
}
