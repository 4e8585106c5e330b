import type { Socket } from 'node:net';
import { messageOf } from '../../../support/errors.js';
import { ApiVersions, SaslAuthenticate, SaslHandshake } from '../../../protocol/apis/index.js';
import { ErrorCode } from '../../../protocol/error-codes.js';
import { decodeRequest, decodeRequestHeader, encodeResponse } from '../../../protocol/frames.js';
import { type Api, includes } from '../../../protocol/schema/index.js';
import { createLifetime, ignore } from '../../../support/async.js';
import type { Broker } from '../broker.js';
import { Call, type Peer } from '../call.js';
import type { Cluster } from '../cluster.js';
import type { Faults } from '../faults.js';
import { ADVERTISED, HANDLERS } from '../handlers/index.js';
import { IncomingFrames, toFrame } from './frames.js';
import type { Login } from './login.js';

const BEFORE_LOGIN = new Set<Api>([ApiVersions, SaslHandshake, SaslAuthenticate]);

/** What a connection needs of the node that accepted it. */
export interface Host {
  readonly cluster: Cluster;
  readonly broker: Broker;
  readonly faults: Faults;
  /** Set while the node is paused, and resolves when that ends. */
  readonly pause: Promise<void> | undefined;
}

/** One client's connection. As in Kafka, it serves one request at a time, in order. */
export class Connection implements Peer {
  readonly cluster: Cluster;
  readonly broker: Broker;
  readonly host: string;

  private readonly lifetime = createLifetime();
  private readonly frames: IncomingFrames;
  private isBusy = false;
  private isHangingUp = false;
  private isCut = false;

  constructor(
    private readonly socket: Socket,
    private readonly node: Host,
    readonly listenerName: string,
    readonly login: Login,
  ) {
    this.cluster = node.cluster;
    this.broker = node.broker;
    this.host = `/${socket.remoteAddress}`;
    this.frames = new IncomingFrames(this.cluster.config.number('socket.request.max.bytes'));

    socket.setTimeout(Math.min(this.cluster.config.number('connections.max.idle.ms'), 0x7fffffff));
    socket.on('timeout', () => {
      if (!this.isBusy && !node.pause) this.cut();
    });

    socket.on('close', () => this.lifetime.abort());
    socket.on('error', ignore);

    socket.on('data', (chunk: Buffer) => {
      this.frames.add(chunk);
      if (!this.isBusy) void this.serveAll();
    });
  }

  get closed(): AbortSignal {
    return this.lifetime.signal;
  }

  hangUp(): void {
    this.isHangingUp = true;
  }

  /** Closes the connection, and drops whatever has not been applied. */
  cut(): void {
    this.isCut = true;
    this.socket.destroy();
    this.lifetime.abort();
  }

  /** What a client sent before it closed is still applied, up to the first answer that cannot be sent. */
  private async serveAll(): Promise<void> {
    this.isBusy = true;

    try {
      for (let frame; !this.isCut && !this.isHangingUp && (frame = this.frames.next());) {
        const answer = this.login.takesBareTokens
          ? toFrame(this.login.answer(frame).authBytes)
          : await this.serve(frame);

        while (this.node.pause) await this.node.pause;
        if (answer) this.send(answer);
      }

      if (this.isHangingUp) this.socket.destroySoon();
    } catch (error) {
      this.broker.log(`Closed a connection from ${this.host}: ${messageOf(error)}`);
      this.cut();
    }

    this.isBusy = false;
  }

  private async serve(frame: Buffer): Promise<Buffer[] | undefined> {
    const header = decodeRequestHeader(frame);
    const { apiKey, version } = header;
    const clientId = header.clientId ?? '';
    const handler = HANDLERS.get(apiKey);

    if (!handler || !includes(handler.versions, version)) {
      if (apiKey !== ApiVersions.key) throw new Error(`version ${version} of API ${apiKey} is not served`);

      const refusal = { errorCode: ErrorCode.UNSUPPORTED_VERSION, apiKeys: ADVERTISED };
      return encodeResponse(ApiVersions, { ...header, version: 0 }, refusal);
    }

    const { api } = handler;
    if (!this.login.isValid && !BEFORE_LOGIN.has(api)) throw new Error(`${api.name} needs a SASL login`);

    const request = decodeRequest(api, frame);
    const fault = this.node.faults.take(api.name, this.broker, clientId);

    if (fault.delayMs)
      await new Promise<void>((resolve) => this.cluster.timers.after(fault.delayMs!, resolve));
    while (this.node.pause) await this.node.pause;
    if (this.isCut) return undefined;

    const response = await handler.serve(request, new Call(this, version, clientId, fault.errorCode));

    if (fault.dropsResponse) this.hangUp();
    return response && !fault.dropsResponse ? encodeResponse(api, header, response) : undefined;
  }

  private send(chunks: Buffer[]): void {
    if (!this.socket.writable) return this.cut();

    this.socket.cork();
    for (const chunk of chunks) this.socket.write(chunk);
    this.socket.uncork();
  }
}
