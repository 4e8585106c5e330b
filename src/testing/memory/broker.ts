import { type ListenerEndpoint, parseAddress } from '../endpoints.js';
import { formatAddress, INTERNAL_LISTENER } from '../engine.js';
import type { BrokerAddress } from '../options.js';
import { FetchSessions } from './log/fetch-sessions.js';
import { ShareSessions } from './share/share-sessions.js';

const MAX_LOG_LINES = 10_000;

/** What the cluster knows of one node. Its sockets are in `network/`. */
export class Broker {
  /** Whether it is listed in the metadata, and may lead and coordinate. */
  isAlive = true;
  fetchSessions = new FetchSessions();
  readonly shareSessions = new ShareSessions();

  endpoints: readonly ListenerEndpoint[] = [];
  readonly logLines: string[] = [];

  constructor(
    readonly nodeId: number,
    readonly rack: string | null,
  ) {}

  /** The properties in which it differs from the other brokers. */
  get ownProperties(): Record<string, string> {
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

  /** What it tells the clients of a listener, if it has that one. */
  advertisedOn(listenerName: string): BrokerAddress | undefined {
    const endpoint = this.endpoints.find(({ listener }) => listener.name === listenerName);
    return endpoint && parseAddress(endpoint.advertised);
  }

  log(message: string): void {
    if (this.logLines.push(`${new Date().toISOString()} ${message}\n`) > MAX_LOG_LINES) this.logLines.shift();
  }
}
