import type { Socket } from 'node:net';
import { messageOf } from '../../../support/errors.js';
import { ApiVersions, SaslAuthenticate, SaslHandshake } from '../../../protocol/apis/index.js';
import { ErrorCode } from '../../../protocol/error-codes.js';
import { decodeRequest, decodeRequestHeader, encodeResponse } from '../../../protocol/frames.js';
import { type Api, includes } from '../../../protocol/schema/index.js';
import { createLifetime, ignore } from '../../../support/async.js';
import type { MemoryBroker } from '../cluster/memory-broker.js';
import type { MemoryCluster } from '../cluster/memory-cluster.js';
import { ADVERTISED_VERSIONS, HANDLERS } from '../handlers/index.js';
import { RequestContext, type ClientConnection } from '../requests/request-context.js';
import type { SaslServerAuthenticator } from '../sasl/server-authenticator.js';
import { IncomingFrames, toFrame } from './frames.js';
import type { PendingFaults } from './pending-faults.js';

const ALLOWED_BEFORE_AUTHENTICATION = new Set<Api>([ApiVersions, SaslHandshake, SaslAuthenticate]);

/** What a connection needs from the `BrokerServer` that accepted it. */
export interface ConnectionHost {
  readonly cluster: MemoryCluster;
  readonly broker: MemoryBroker;
  readonly faults: PendingFaults;
  /** Set while the broker is paused. Resolves when it resumes or stops. */
  readonly whenResumed: Promise<void> | undefined;
}

/** The broker's end of one client connection. As in Kafka, it handles one request at a time, in order. */
export class ServerConnection implements ClientConnection {
  readonly cluster: MemoryCluster;
  readonly broker: MemoryBroker;
  readonly host: string;

  private readonly lifetime = createLifetime();
  private readonly frames: IncomingFrames;
  private isBusy = false;
  private isClosing = false;
  private isDestroyed = false;

  constructor(
    private readonly socket: Socket,
    private readonly server: ConnectionHost,
    readonly listenerName: string,
    readonly authenticator: SaslServerAuthenticator,
  ) {
    this.cluster = server.cluster;
    this.broker = server.broker;
    this.host = `/${socket.remoteAddress}`;
    this.frames = new IncomingFrames(this.cluster.config.number('socket.request.max.bytes'));

    socket.setTimeout(Math.min(this.cluster.config.number('connections.max.idle.ms'), 0x7fffffff));
    socket.on('timeout', () => {
      if (!this.isBusy && !server.whenResumed) this.destroy();
    });

    socket.on('close', () => this.lifetime.abort());
    socket.on('error', ignore);

    socket.on('data', (chunk: Buffer) => {
      this.frames.add(chunk);
      if (!this.isBusy) void this.handleBufferedRequests();
    });
  }

  get closed(): AbortSignal {
    return this.lifetime.signal;
  }

  closeAfterResponse(): void {
    this.isClosing = true;
  }

  /** Closes the connection immediately, and discards the requests that have not been applied. */
  destroy(): void {
    this.isDestroyed = true;
    this.socket.destroy();
    this.lifetime.abort();
  }

  /**
   * Handles the buffered requests. Those that a client sent before it disconnected are still applied, until a response
   * cannot be sent.
   */
  private async handleBufferedRequests(): Promise<void> {
    this.isBusy = true;

    try {
      for (let frame; !this.isDestroyed && !this.isClosing && (frame = this.frames.next());) {
        const response = this.authenticator.usesRawTokens
          ? toFrame(this.authenticator.evaluateToken(frame).authBytes)
          : await this.handleRequest(frame);

        while (this.server.whenResumed) await this.server.whenResumed;
        if (response) this.send(response);
      }

      if (this.isClosing) this.socket.destroySoon();
    } catch (error) {
      this.broker.log(`Closed a connection from ${this.host}: ${messageOf(error)}`);
      this.destroy();
    }

    this.isBusy = false;
  }

  private async handleRequest(frame: Buffer): Promise<Buffer[] | undefined> {
    const header = decodeRequestHeader(frame);
    const { apiKey, version } = header;
    const clientId = header.clientId ?? '';
    const handler = HANDLERS.get(apiKey);

    if (!handler || !includes(handler.versions, version)) {
      if (apiKey !== ApiVersions.key) throw new Error(`version ${version} of API ${apiKey} is not served`);

      const unsupported = { errorCode: ErrorCode.UNSUPPORTED_VERSION, apiKeys: ADVERTISED_VERSIONS };
      return encodeResponse(ApiVersions, { ...header, version: 0 }, unsupported);
    }

    const { api } = handler;
    if (!this.authenticator.isAuthenticated && !ALLOWED_BEFORE_AUTHENTICATION.has(api)) {
      throw new Error(`${api.name} needs a SASL login`);
    }

    const request = decodeRequest(api, frame);
    const fault = this.server.faults.take(api.name, this.broker, clientId);

    if (fault.delayMs) {
      await new Promise<void>((resolve) => this.cluster.timers.after(fault.delayMs!, resolve));
    }
    while (this.server.whenResumed) await this.server.whenResumed;
    if (this.isDestroyed) return undefined;

    const response = await handler.handle(
      request,
      new RequestContext(this, version, clientId, fault.errorCode),
    );

    if (fault.dropsResponse) this.closeAfterResponse();
    return response && !fault.dropsResponse ? encodeResponse(api, header, response) : undefined;
  }

  private send(chunks: Buffer[]): void {
    if (!this.socket.writable) return this.destroy();

    this.socket.cork();
    for (const chunk of chunks) this.socket.write(chunk);
    this.socket.uncork();
  }
}
