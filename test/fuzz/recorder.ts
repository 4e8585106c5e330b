/** A loopback proxy that keeps a few responses of each API and version, untouched. */
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import * as apis from '../../src/protocol/apis/index.js';
import { decodeRequestHeader, type RequestHeader } from '../../src/protocol/frames.js';
import type { Captured } from './corpus.js';

const KEPT_OF_EACH = 3;

/** These carry what other clients wrote, so more of them are kept. */
const CARRIERS = new Set(['Fetch', 'ShareFetch', 'DescribeGroups']);
const KEPT_OF_CARRIERS = 14;

export async function startRecorder(brokerPort: number) {
  const byKind = new Map<string, Map<string, Captured>>();

  function keep({ apiKey, version }: RequestHeader, frame: Buffer): void {
    const api = Object.values(apis).find(({ key }) => key === apiKey)!;
    const kind = `${api.name} ${version}`;
    const ofKind = byKind.get(kind) ?? new Map<string, Captured>();

    // Responses that differ in their correlation id alone are one.
    byKind.set(kind, ofKind.set(frame.toString('hex', 4), { api, version, frame }));
  }

  const server = createServer((client) => {
    const broker = connect(brokerPort, '127.0.0.1');
    const requests = new Map<number, RequestHeader>();

    for (const [from, to] of [
      [client, broker],
      [broker, client],
    ] as const) {
      from
        .on('error', () => {})
        .on('close', () => to.destroy())
        .setNoDelay(true)
        .pipe(to);
    }

    onFrames(client, (frame) => requests.set(frame.readInt32BE(4), decodeRequestHeader(frame)));
    onFrames(broker, (frame) => keep(requests.get(frame.readInt32BE(0))!, frame));
  });

  await once(server.listen(0, '127.0.0.1'), 'listening');

  return {
    port: (server.address() as AddressInfo).port,

    /** Gives the largest of each kind, which use the most of their message. */
    stop(): Captured[] {
      server.close();

      return [...byKind.values()].flatMap((ofKind) =>
        [...ofKind.values()]
          .sort((a, b) => b.frame.length - a.frame.length)
          .filter(({ api }, index) => index < (CARRIERS.has(api.name) ? KEPT_OF_CARRIERS : KEPT_OF_EACH)),
      );
    },
  };
}

function onFrames(socket: Socket, handle: (frame: Buffer) => unknown): void {
  let pending = Buffer.alloc(0);

  socket.on('data', (data) => {
    pending = Buffer.concat([pending, data]);

    for (let end; pending.length >= 4 && pending.length >= (end = 4 + pending.readInt32BE());) {
      handle(pending.subarray(4, end));
      pending = pending.subarray(end);
    }
  });
}
