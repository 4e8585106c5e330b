/** The steps from a host name to a connected socket: DNS, TCP and TLS. */
import { lookup as systemLookup, type LookupAddress } from 'node:dns';
import { connect, isIP, type LookupFunction, type OnReadOpts, type Socket } from 'node:net';
import { abortable, ignore, onAbort } from '../../support/async.js';
import { isThenable } from '../../support/callbacks.js';
import { formatAddress, type Address } from './address.js';
import { cannotConnect, describeSystemError } from './errors.js';
import { explainTlsFailure, type TlsConnector } from './tls.js';

/** Keeps an idle connection alive in load balancers and NAT tables, which drop it after a few minutes. */
const KEEP_ALIVE_MS = 60_000;

/** Every IP address of a host, in the resolver's order. */
export async function resolveHost(
  address: Address,
  lookup: LookupFunction = systemLookup,
  signal: AbortSignal,
): Promise<string[]> {
  if (isIP(address.host)) return [address.host];

  const resolving = new Promise<string | LookupAddress[]>((resolve, reject) => {
    const result: unknown = lookup(address.host, { all: true }, (error, found) =>
      error ? reject(error) : resolve(found),
    );
    if (isThenable(result)) result.then(ignore, reject);
  }).catch((error: unknown) => {
    throw cannotConnect(formatAddress(address), describeSystemError(error), error);
  });

  const found = await abortable(resolving, signal);
  const ips = typeof found === 'string' ? [found] : found.map((entry) => entry.address);
  if (ips.length === 0) throw cannotConnect(formatAddress(address), 'the name has no address');

  return [...new Set(ips)];
}

export interface SocketOptions {
  readonly address: Address;
  readonly ip: string;
  readonly tls: TlsConnector | undefined;
  readonly signal: AbortSignal;
  /** Called between TCP and TLS. */
  readonly onTcpConnect?: () => void;
}

export function openSocket(options: SocketOptions, onread: OnReadOpts): Promise<Socket> {
  const { address, ip, tls, signal, onTcpConnect = ignore } = options;
  const target = formatAddress(address);

  return new Promise((resolve, reject) => {
    const endpoint = { host: ip, port: address.port, onread };
    const socket = tls ? tls(address.host, endpoint) : connect(endpoint);
    let isTcpConnected = false;

    const fail = (error: unknown): void => {
      socket.destroy();
      reject(error);
    };

    const stopListening = onAbort(signal, fail);

    const onError = (error: Error): void => {
      stopListening();
      fail(
        isTcpConnected
          ? explainTlsFailure(address, socket, error)
          : cannotConnect(target, describeSystemError(error), error),
      );
    };

    socket.on('error', onError);

    socket.once('connect', () => {
      isTcpConnected = true;
      socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
      if (tls) onTcpConnect();
    });

    socket.once(tls ? 'secureConnect' : 'connect', () => {
      stopListening();
      socket.off('error', onError).on('error', ignore);
      resolve(socket);
    });
  });
}
