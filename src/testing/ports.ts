/**
 * Reserves ports, so that they stay free while nothing listens on them: before a broker has started, and while it is
 * down.
 *
 * Listening on port 0 is not enough, because the operating system uses the same ephemeral range for outgoing
 * connections. The ports are therefore picked below that range. A UDP socket bound to the same number marks a port as
 * reserved for other clusters, in any process. It does not block TCP, and it closes when its process exits.
 */
import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { KafkaError, messageOf } from '../support/errors.js';
import type { BrokerAddress } from './options.js';

const LOWEST_PORT = 10_000;
const USUAL_EPHEMERAL_START = 32_768;
const ATTEMPTS = 200;

export interface ReservedPort {
  readonly port: number;
  release(): void;
}

/** The ports that one cluster has reserved. */
export class PortReservations {
  private readonly reserved: ReservedPort[] = [];

  /** Reserves `port`, or any free port if none is given. */
  async reserve(host: string, port?: number): Promise<BrokerAddress> {
    const reserved = await (port === undefined ? reservePort(host) : reserveFixedPort(host, port));

    this.reserved.push(reserved);
    return { host, port: reserved.port };
  }

  release(): void {
    for (const reserved of this.reserved.splice(0)) reserved.release();
  }
}

export async function reservePort(host: string): Promise<ReservedPort> {
  const end = await firstEphemeralPort();
  let failure: unknown;

  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    try {
      return await reserveOrThrow(host, randomInt(LOWEST_PORT, end));
    } catch (error) {
      failure = error;
    }
  }

  throw new KafkaError(
    'NO_FREE_PORT',
    `No port could be bound on ${host}: ${messageOf(failure)}. Check that the loopback interface has this address.`,
    { cause: failure },
  );
}

async function reserveFixedPort(host: string, port: number): Promise<ReservedPort> {
  try {
    return await reserveOrThrow(host, port);
  } catch (cause) {
    const message =
      (cause as NodeJS.ErrnoException).code === 'EADDRINUSE'
        ? `Port ${port} on ${host} is taken, perhaps by another Kafka. Stop that, or choose another port.`
        : `Port ${port} on ${host} cannot be bound (${messageOf(cause)}). Choose another port.`;

    throw new KafkaError('PORT_UNAVAILABLE', message, { cause });
  }
}

/** Throws if another cluster has reserved the port, or if it cannot be bound. */
async function reserveOrThrow(host: string, port: number): Promise<ReservedPort> {
  const udpSocket = createSocket('udp4').unref();

  try {
    await once(udpSocket.bind({ port, address: '127.0.0.1', exclusive: true }), 'listening');
    await tryListening(host, port);
    return { port, release: () => void udpSocket.close() };
  } catch (error) {
    udpSocket.close();
    throw error;
  }
}

async function tryListening(host: string, port: number): Promise<void> {
  const server = createServer((socket) => socket.destroy()).listen({ host, port, exclusive: true });

  await once(server, 'listening');
  await once(server.close(), 'close');
}

async function firstEphemeralPort(): Promise<number> {
  const range = await readFile('/proc/sys/net/ipv4/ip_local_port_range', 'utf8').catch(() => '');
  const start = Number.parseInt(range, 10);

  return start > LOWEST_PORT + 1000 ? start : USUAL_EPHEMERAL_START;
}
