import { type ListenerEndpoint, parseAddress } from '../../endpoints.js';
import { formatAddress, INTERNAL_LISTENER } from '../../engine.js';
import type { BrokerAddress } from '../../options.js';
import { FetchSessionCache } from '../log/fetch-sessions.js';
import type { Replica } from '../log/partition.js';
import { ShareSessionCache } from '../share/share-sessions.js';

const MAX_LOG_LINES = 10_000;

/** The state of one broker. Its sockets belong to `BrokerServer`. */
export class MemoryBroker implements Replica {
  /** Whether it is listed in the metadata, and can be a leader or a coordinator. */
  isAlive = true;
  fetchSessions = new FetchSessionCache();
  readonly shareSessions = new ShareSessionCache();

  endpoints: readonly ListenerEndpoint[] = [];
  readonly logLines: string[] = [];

  constructor(
    readonly nodeId: number,
    readonly rack: string | null,
  ) {}

  /** The properties that are specific to this broker, for DescribeConfigs. */
  get nodeProperties(): Record<string, string> {
    const each = (describe: (endpoint: ListenerEndpoint) => string): string =>
      this.endpoints.map((endpoint) => `${endpoint.listener.name}:${describe(endpoint)}`).join(',');

    return {
      'node.id': String(this.nodeId),
      ...(this.rack !== null && { 'broker.rack': this.rack }),
      listeners: each(({ bound }) => `//${formatAddress(bound)}`),
      'advertised.listeners': each(({ advertised }) => `//${advertised}`),
      'listener.security.protocol.map': each(({ listener }) => listener.protocol),
      'inter.broker.listener.name': INTERNAL_LISTENER,
    };
  }

  /** Returns the address that it advertises on a listener, or undefined if it does not have that listener. */
  advertisedOn(listenerName: string): BrokerAddress | undefined {
    const endpoint = this.endpoints.find(({ listener }) => listener.name === listenerName);
    return endpoint && parseAddress(endpoint.advertised);
  }

  log(message: string): void {
    if (this.logLines.push(`${new Date().toISOString()} ${message}\n`) > MAX_LOG_LINES) this.logLines.shift();
  }
}
