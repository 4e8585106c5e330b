import { formatAddress, type Address } from '../network/address.js';
import type { BrokerVisit, Door } from './explorer.js';

export function isLoopback(host: string): boolean {
  return /^(localhost|127\.[\d.]+|::1)$/i.test(host);
}

/**
 * Suggests the address that a broker should advertise. The client never connects to a suggested address, because
 * neither the user nor the cluster named it.
 */
export class Proposals {
  private readonly taken: Set<string>;

  constructor(
    private readonly doors: readonly Door[],
    visits: readonly BrokerVisit[],
  ) {
    // Something accepts connections at these addresses, even if it is the wrong broker, so do not suggest them.
    const inUse = [...doors, ...visits].filter(
      ({ failure }) => !['dns', 'tcp'].includes(failure?.step ?? ''),
    );
    this.taken = new Set(inUse.map(({ address }) => placeOf(address)));
  }

  /** Returns the probe of a bootstrap address that leads to broker `nodeId`, or `bootstrap` if there is none. */
  witnessFor(door: Door, nodeId: number): Door {
    const isWitness = (other: Door): boolean => other.clusterId === door.clusterId && leadsTo(other, nodeId);
    return [door, ...this.doors].find(isWitness) ?? door;
  }

  for(door: Door, nodeId: number): Address {
    const witness = this.witnessFor(door, nodeId);
    if (leadsTo(witness, nodeId)) return witness.address;

    const advertised = door.brokers.find((broker) => broker.nodeId === nodeId);
    let port = (advertised ?? door.address).port;

    // Only for a loopback address is it safe to assume that all brokers are on the same host.
    const { host } = door.address;
    if (!isLoopback(host)) return { host: `<host of broker ${nodeId}>`, port };

    while (this.taken.has(placeOf({ host, port }))) port = (port % 65_535) + 1;
    this.taken.add(placeOf({ host, port }));
    return { host, port };
  }
}

/** The id of the broker behind a bootstrap address, if it can be determined. */
export function brokerBehind({ introduction, brokers, unlisted }: Door): number | undefined {
  return introduction?.nodeId ?? (brokers.length + unlisted.length === 1 ? brokers[0]?.nodeId : undefined);
}

function leadsTo(door: Door, nodeId: number): boolean {
  return brokerBehind(door) === nodeId;
}

function placeOf({ host, port }: Address): string {
  return formatAddress({ host: isLoopback(host) ? 'localhost' : host, port });
}
