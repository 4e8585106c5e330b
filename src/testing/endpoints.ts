/** Decides which address each broker binds and advertises for each listener. */
import { ConfigError } from '../support/errors.js';
import { type Engine, formatAddress, INTERNAL_LISTENER } from './engine.js';
import type { BrokerAddress } from './options.js';
import type { PortReservations } from './ports.js';
import type { BrokerListenerSettings, ClusterSettings } from './settings.js';

/** One listener of one broker: the address that it binds, and the `host:port` that it advertises. */
export interface ListenerEndpoint {
  nodeId: number;
  listener: BrokerListenerSettings;
  bound: BrokerAddress;
  advertised: string;
}

/** Reserves a port for each listener of each broker, and calls the listeners' `advertise` callbacks. */
export async function planEndpoints(
  { listeners, port }: ClusterSettings,
  ports: PortReservations,
): Promise<ListenerEndpoint[]> {
  const endpoints: ListenerEndpoint[] = [];

  for (const listener of listeners) {
    const firstPort = listener.name === INTERNAL_LISTENER ? port : undefined;
    endpoints.push(...(await planListener(listener, ports, firstPort)));
  }

  return endpoints;
}

export function boundAddressesOf(endpoints: readonly ListenerEndpoint[]): Engine['addresses'] {
  const addresses = new Map<string, Map<number, BrokerAddress>>();

  for (const { listener, nodeId, bound } of endpoints) {
    const byNode = addresses.get(listener.name) ?? new Map<number, BrokerAddress>();
    addresses.set(listener.name, byNode.set(nodeId, bound));
  }

  return addresses;
}

export function parseAddress(advertised: string): BrokerAddress {
  const colon = advertised.lastIndexOf(':');
  return {
    host: advertised.slice(0, colon).replace(/^\[|\]$/g, ''),
    port: Number(advertised.slice(colon + 1)),
  };
}

async function planListener(
  listener: BrokerListenerSettings,
  reserved: PortReservations,
  firstPort: number | undefined,
): Promise<ListenerEndpoint[]> {
  const endpoints: ListenerEndpoint[] = [];

  for (const nodeId of listener.brokers) {
    const bound = await reserved.reserve(listener.host, firstPort && firstPort + nodeId - 1);
    endpoints.push({ nodeId, listener, bound, advertised: formatAddress(bound) });
  }
  if (!listener.advertise) return endpoints;

  const ports = Object.fromEntries(endpoints.map(({ nodeId, bound }) => [nodeId, bound.port]));

  for (const endpoint of endpoints) {
    const advertised = await listener.advertise({
      nodeId: endpoint.nodeId,
      port: endpoint.bound.port,
      ports,
    });
    if (!/^[^\s,/]+:\d+$/.test(advertised)) {
      throw new ConfigError(
        `advertise of listener ${listener.name} must give 'host:port', but gave '${advertised}'.`,
      );
    }
    endpoint.advertised = advertised;
  }

  return endpoints;
}
