/** Sockets in memory, on the simulated clock. Each client process dials its own IP address, which tells them apart. */
import { AsyncResource } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { syncBuiltinESMExports } from 'node:module';
import net from 'node:net';
import type { Clock } from './clock.js';

interface OnRead {
  buffer: () => Buffer;
  callback: (bytes: number) => void;
}

/** What the client and the memory engine use of a `net.Socket`. */
class Socket extends EventEmitter {
  destroyed = false;
  peer: Socket | undefined;

  private readonly context = new AsyncResource('Socket');
  private corked: Buffer[] | undefined;

  constructor(
    private readonly network: Network,
    readonly remoteAddress: string,
    private readonly latencyMs: number,
    private readonly onread?: OnRead,
  ) {
    super();
  }

  get writable(): boolean {
    return !this.destroyed;
  }

  cork(): void {
    this.corked = [];
  }

  uncork(): void {
    const chunks = this.corked!;
    this.corked = undefined;
    this.send(Buffer.concat(chunks));
  }

  write(chunk: Buffer, onWritten?: () => void): boolean {
    if (this.corked) this.corked.push(chunk);
    else this.send(Buffer.from(chunk));

    if (onWritten) this.network.clock.after(0, onWritten);
    return true;
  }

  destroy(): this {
    if (this.destroyed) return this;

    this.destroyed = true;
    this.network.sockets.delete(this);
    this.network.clock.after(0, () => this.tell('close'));
    this.transmit(() => this.peer?.destroy());
    return this;
  }

  destroySoon = () => this.destroy();
  setNoDelay = () => this;
  setKeepAlive = () => this;
  setTimeout = () => this;
  ref = () => this;
  unref = () => this;

  tell(event: string, argument?: unknown): void {
    this.context.runInAsyncScope(() => this.emit(event, argument));
  }

  transmit(arrive: () => void): void {
    this.network.transmit(this.remoteAddress, this.latencyMs, arrive);
  }

  private send(bytes: Buffer): void {
    const { peer } = this;
    if (peer && !this.destroyed) this.transmit(() => peer.context.runInAsyncScope(() => peer.receive(bytes)));
  }

  private receive(bytes: Buffer): void {
    if (!this.onread && !this.destroyed) this.emit('data', bytes);

    for (let at = 0; this.onread && at < bytes.length && !this.destroyed;) {
      const count = bytes.copy(this.onread.buffer(), 0, at);
      at += count;
      this.onread.callback(count);
    }
  }
}

class Server extends EventEmitter {
  listening = false;
  private port = 0;

  constructor(private readonly network: Network) {
    super();
  }

  listen({ port }: { port: number }): this {
    this.port = port;
    this.listening = true;
    this.network.servers.set(port, this);
    this.network.clock.after(0, () => this.emit('listening'));
    return this;
  }

  close(): this {
    this.listening = false;
    this.network.servers.delete(this.port);
    this.network.clock.after(0, () => this.emit('close'));
    return this;
  }
}

export class Network {
  readonly servers = new Map<number, Server>();
  /** The clients' ends that are open. */
  readonly sockets = new Set<Socket>();

  private readonly deadHosts = new Set<string>();
  private readonly heldPackets = new Map<string, (() => void)[]>();

  constructor(readonly clock: Clock) {}

  /** Replaces the process's TCP. */
  install(): void {
    Object.assign(net, {
      connect: (options) => this.connect(options),
      createServer: (_options, accept) => new Server(this).on('connection', accept),
    });

    syncBuiltinESMExports();
  }

  /** Closes a host's connections and refuses its new ones, as if its process had died. */
  disconnect(host: string): void {
    this.deadHosts.add(host);
    for (const socket of this.sockets) if (socket.remoteAddress === host) socket.destroy();
  }

  /** Holds all packets from and to a host for a while. TCP then delivers them late. */
  async isolate(host: string, durationMs: number): Promise<void> {
    if (this.heldPackets.has(host)) return;

    const held: (() => void)[] = [];
    this.heldPackets.set(host, held);
    await this.clock.sleep(durationMs);

    this.heldPackets.delete(host);
    for (const arrive of held) arrive();
  }

  transmit(host: string, latencyMs: number, arrive: () => void): void {
    this.clock.after(latencyMs, () => {
      const held = this.heldPackets.get(host);

      if (held) held.push(arrive);
      else arrive();
    });
  }

  private connect({ host, port, onread }: { host: string; port: number; onread: OnRead }): Socket {
    const latencyMs = 1 + Math.floor(Math.random() * 3);
    const socket = new Socket(this, host, latencyMs, onread);

    this.sockets.add(socket);

    socket.transmit(() => {
      const server = this.deadHosts.has(host) ? undefined : this.servers.get(port);
      if (socket.destroyed) return;

      if (!server) {
        socket.tell('error', Object.assign(new Error('connect ECONNREFUSED'), { code: 'ECONNREFUSED' }));
        return void socket.destroy();
      }

      socket.peer = new Socket(this, host, latencyMs);
      socket.peer.peer = socket;
      server.emit('connection', socket.peer);
      socket.tell('connect');
    });

    return socket;
  }
}
