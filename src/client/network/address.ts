import { isIPv6 } from 'node:net';
import { ConfigError } from '../../support/errors.js';
import { describeValue } from '../../support/options.js';

/** A broker's host and port. */
export interface Address {
  /** A host name or an IP address, without brackets. */
  readonly host: string;
  /** The TCP port. */
  readonly port: number;
}

const DEFAULT_PORT = 9092;

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function isSameAddress(a: Address, b: Address): boolean {
  return a.host === b.host && a.port === b.port;
}

/** Parses a list separated by commas, semicolons or spaces, ignoring quotes, and removes duplicates. */
export function parseBootstrapServers(servers: string | readonly string[]): Address[] {
  const entries = [servers]
    .flat()
    .flatMap((list) => list.replace(/\s*:\s*/g, ':').split(/[\s,;"']+/))
    .filter((entry) => entry !== '');

  if (entries.length === 0) {
    throw new ConfigError('bootstrapServers is empty. Name at least one broker, such as "localhost:9092".');
  }

  // Checked first, because a password may have been split into several entries, which the other errors would quote.
  if (entries.some((entry) => entry.includes('@'))) {
    throw new ConfigError('bootstrapServers cannot hold a user or password. Give those in the sasl option.');
  }

  const addresses = entries.map(parseAddress);
  return [...new Map(addresses.map((address) => [formatAddress(address), address])).values()];
}

function parseAddress(entry: string): Address {
  // A prefix such as "SSL://" is only a listener's name. It does not determine the security protocol, so it is ignored.
  const bare = entry.replace(/^[\w+.-]+:\/\//, '').replace(/\/$/, '');
  if (isIPv6(bare)) return { host: bare, port: DEFAULT_PORT };

  const [, ipv6, name, port = DEFAULT_PORT] = /^(?:\[(.+)\]|([\p{L}\d_.-]+))(?::(\d+))?$/u.exec(bare) ?? [];
  const host = ipv6 !== undefined && isIPv6(ipv6) ? ipv6 : name;

  if (host === undefined || /^\d+$/.test(host) || !isPort(Number(port))) {
    throw new ConfigError(
      `${describeValue(entry)} in bootstrapServers is not an address. Write host:port with a port from 1 to ` +
        '65535, such as "localhost:9092" or "[::1]:9092".',
    );
  }

  return { host, port: Number(port) };
}

export function isPort(port: unknown): port is number {
  return Number.isInteger(port) && (port as number) >= 1 && (port as number) <= 65_535;
}
