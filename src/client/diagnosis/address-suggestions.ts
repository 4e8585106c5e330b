import { formatAddress, type Address } from '../network/address.js';
import type { BrokerProbe, BootstrapProbe } from './address-prober.js';

export function isLoopback(host: string): boolean {
  return /^(localhost|127\.[\d.]+|::1)$/i.test(host);
}

/**
 * Suggests the address that a broker should advertise. The client never connects to a suggested address, because
 * neither the user nor the cluster named it.
 */
export class AddressSuggestions {
  private readonly taken: Set<string>;

  constructor(
    private readonly bootstraps: readonly BootstrapProbe[],
    brokerProbes: readonly BrokerProbe[],
  ) {
    // Something accepts connections at these addresses, even if it is the wrong broker, so do not suggest them.
    const inUse = [...bootstraps, ...brokerProbes].filter(
      ({ failure }) => !['dns', 'tcp'].includes(failure?.step ?? ''),
    );
    this.taken = new Set(inUse.map(({ address }) => addressKey(address)));
  }

  /** Returns the probe of a bootstrap address that leads to broker `nodeId`, or `bootstrap` if there is none. */
  bootstrapFor(bootstrap: BootstrapProbe, nodeId: number): BootstrapProbe {
    const leadsToBroker = (other: BootstrapProbe): boolean =>
      other.clusterId === bootstrap.clusterId && leadsTo(other, nodeId);
    return [bootstrap, ...this.bootstraps].find(leadsToBroker) ?? bootstrap;
  }

  suggest(bootstrap: BootstrapProbe, nodeId: number): Address {
    const direct = this.bootstrapFor(bootstrap, nodeId);
    if (leadsTo(direct, nodeId)) return direct.address;

    const advertised = bootstrap.brokers.find((broker) => broker.nodeId === nodeId);
    let port = (advertised ?? bootstrap.address).port;

    // Only for a loopback address is it safe to assume that all brokers are on the same host.
    const { host } = bootstrap.address;
    if (!isLoopback(host)) return { host: `<host of broker ${nodeId}>`, port };

    while (this.taken.has(addressKey({ host, port }))) port = (port % 65_535) + 1;
    this.taken.add(addressKey({ host, port }));
    return { host, port };
  }
}

/** The id of the broker behind a bootstrap address, if it can be determined. */
export function brokerBehind({ identity, brokers, unlisted }: BootstrapProbe): number | undefined {
  return identity?.nodeId ?? (brokers.length + unlisted.length === 1 ? brokers[0]?.nodeId : undefined);
}

function leadsTo(bootstrap: BootstrapProbe, nodeId: number): boolean {
  return brokerBehind(bootstrap) === nodeId;
}

function addressKey({ host, port }: Address): string {
  return formatAddress({ host: isLoopback(host) ? 'localhost' : host, port });
}
