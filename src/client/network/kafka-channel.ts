import type { Socket } from 'node:net';
import { ConnectionError, messageOf, ProtocolError, type KafkaError } from '../../support/errors.js';
import { correlationIdOf, encodeRequest } from '../../protocol/frames.js';
import type { Api, RequestOf } from '../../protocol/schema/index.js';
import { timerDelay } from '../../support/async.js';
import { channels } from '../../support/channels.js';
import { formatAddress } from './address.js';
import { describeSystemError, tlsAlertError } from './errors.js';
import { FrameReader, type FrameSink } from './frame-reader.js';
import { openSocket, type SocketOptions } from './socket.js';
import { notKafkaError, sniffProtocol } from './protocol-sniffing.js';

/** The first response is a short ApiVersions list, so anything larger comes from a server that is not Kafka. */
const MAX_FIRST_FRAME_BYTES = 1024 * 1024;

/** A frame holds at least its correlation id, and its size is a signed number. */
const MIN_FRAME_BYTES = 4;
const MAX_FRAME_BYTES = 0x7fffffff;

export interface ChannelSettings {
  readonly clientId: string;
  readonly maxResponseBytes: number;
  readonly maxResponseElements: number;
}

interface InFlightRequest {
  readonly api: Api;
  readonly correlationId: number;
  readonly timeoutMs: number;
  resolve(frame: Buffer): void;
  reject(error: unknown): void;
}

/**
 * One socket that carries pipelined requests. It writes request frames and matches response frames to them.
 * `Connection` builds on it, and the setup steps (ApiVersions, SASL) use it directly.
 *
 * A broker responds in order, so only the oldest request needs a timeout timer. That timer keeps the process alive. The
 * socket itself is unref'd, so an idle client does not.
 */
export class KafkaChannel implements FrameSink {
  /** Why the channel was closed. Undefined while it is open. */
  failure: KafkaError | undefined;
  responseCount = 0;
  lastResponseAt = performance.now();

  private socket!: Socket;
  private readonly inFlight: InFlightRequest[] = [];
  /** Starts at 1, because the first frame of an HTTP/2 server has 0 at the position of the correlation id. */
  private nextCorrelationId = 1;
  private timer: NodeJS.Timeout | undefined;
  private throttledUntil = 0;

  private constructor(
    readonly target: string,
    readonly settings: ChannelSettings,
  ) {}

  static async open(options: SocketOptions, settings: ChannelSettings): Promise<KafkaChannel> {
    const channel = new KafkaChannel(formatAddress(options.address), settings);
    const reader = new FrameReader(channel);

    const socket = await openSocket(options, {
      buffer: () => reader.nextBuffer(),
      callback: (bytes) => channel.read(reader, bytes),
    });

    channel.attach(socket);
    channels.connection.publish({ type: 'opened', clientId: settings.clientId, address: channel.target });
    return channel;
  }

  get isIdle(): boolean {
    return this.inFlight.length === 0;
  }

  /** How much longer the broker is throttling this connection. */
  get throttledForMs(): number {
    return Math.max(0, this.throttledUntil - performance.now());
  }

  /**
   * Records a throttle time. The broker reads nothing from a throttled connection (KIP-219), so that time is added to
   * the request timeout.
   */
  throttle(throttleTimeMs: number): void {
    this.throttledUntil = performance.now() + throttleTimeMs;
    this.restartTimeout();
  }

  /** Sends a request, and resolves with its undecoded response frame. */
  request<A extends Api>(api: A, version: number, request: RequestOf<A>, timeoutMs: number): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const correlationId = this.write(api, version, request);

      this.inFlight.push({ api, correlationId, timeoutMs, resolve, reject });
      if (this.inFlight.length === 1) this.restartTimeout();
    });
  }

  /** Sends a request that has no response (Produce with acks=0). Resolves once the operating system has the bytes. */
  async sendWithoutResponse<A extends Api>(
    api: A,
    version: number,
    request: RequestOf<A>,
    timeoutMs: number,
  ): Promise<void> {
    const timer = setTimeout(() => this.timeOut(api, timeoutMs), timeoutMs);

    try {
      await new Promise<unknown>((resolve) => this.write(api, version, request, resolve));
      if (this.socket.destroyed) throw this.failure ?? this.connectionLost('the connection was reset');
      this.lastResponseAt = performance.now();
    } finally {
      clearTimeout(timer);
    }
  }

  close(error?: KafkaError): void {
    if (this.failure) return;

    const reason = error ?? this.connectionLost('the client closed it');
    this.failure = reason;
    clearTimeout(this.timer);
    this.socket?.destroy();
    for (const pending of this.inFlight.splice(0)) pending.reject(reason);

    const { clientId } = this.settings;
    channels.connection.publish({ type: 'closed', clientId, address: this.target, error });
  }

  /** Throws unless a frame's header is that of the expected response, and its size is within the limit. */
  checkHeader(size: number, correlationId: number | undefined): void {
    const { maxResponseBytes } = this.settings;
    const [oldest] = this.inFlight;

    const isResponse =
      correlationId === undefined ? !sniffProtocol(size) : correlationId === oldest?.correlationId;
    const largest = this.responseCount === 0 ? MAX_FIRST_FRAME_BYTES : MAX_FRAME_BYTES;

    if (!isResponse || size < MIN_FRAME_BYTES || size > largest) throw this.unexpectedBytesError(size);
    if (size <= maxResponseBytes) return;

    throw new ProtocolError(
      'RESPONSE_TOO_LARGE',
      `${this.target} sent a response of ${size} bytes, and maxResponseBytes is ${maxResponseBytes}. ` +
        'Raise that limit, or lower fetchMaxBytes.',
    );
  }

  receive(frame: Buffer): void {
    const oldest = this.inFlight[0];

    if (oldest?.correlationId !== correlationIdOf(frame)) throw this.unexpectedBytesError(frame.length);

    this.responseCount++;
    this.lastResponseAt = performance.now();
    this.inFlight.shift();
    this.restartTimeout();
    oldest.resolve(frame);
  }

  private attach(socket: Socket): void {
    this.socket = socket.unref();
    if (this.failure) socket.destroy();

    socket.on('end', () => this.close(this.connectionLost('the other side closed it')));
    socket.on('close', () => this.close(this.connectionLost('the other side closed it')));
    socket.on('error', (error) => {
      this.close(tlsAlertError(this.target, error) ?? this.connectionLost(describeSystemError(error), error));
    });
  }

  private read(reader: FrameReader, bytes: number): boolean {
    try {
      if (!this.failure) reader.onBytesRead(bytes);
    } catch (error) {
      this.close(
        error instanceof RangeError ? this.connectionLost(messageOf(error), error) : (error as KafkaError),
      );
    }

    return true;
  }

  private write<A extends Api>(
    api: A,
    version: number,
    request: RequestOf<A>,
    onWritten?: (error?: unknown) => void,
  ): number {
    if (this.failure) throw this.failure;

    const { socket, nextCorrelationId: correlationId } = this;
    const chunks = encodeRequest(api, { version, correlationId, clientId: this.settings.clientId }, request);
    this.nextCorrelationId = (correlationId + 1) & 0x7fffffff;

    socket.cork();
    chunks.forEach((chunk, index) =>
      socket.write(chunk, index === chunks.length - 1 ? onWritten : undefined),
    );
    socket.uncork();

    return correlationId;
  }

  private restartTimeout(): void {
    clearTimeout(this.timer);

    const oldest = this.inFlight[0];
    if (!oldest) return;

    // After the event loop was blocked, timers run before sockets are read. The response may have arrived already, so
    // let the loop poll for I/O once before timing out.
    const timeOutIfStillInFlight = (): void => {
      if (this.inFlight[0] === oldest) this.timeOut(oldest.api, oldest.timeoutMs);
    };
    this.timer = setTimeout(
      () => setImmediate(timeOutIfStillInFlight),
      timerDelay(oldest.timeoutMs + this.throttledForMs),
    );
  }

  private timeOut(api: Api, timeoutMs: number): void {
    const message = `${this.target} did not answer a ${api.name} request within ${timeoutMs} ms.`;
    this.close(new ConnectionError('REQUEST_TIMED_OUT', message));
  }

  private connectionLost(problem: string, cause?: unknown): ConnectionError {
    return new ConnectionError('CONNECTION_LOST', `The connection to ${this.target} ended: ${problem}.`, {
      cause,
    });
  }

  /**
   * Builds the error for bytes that are not the expected response. If they are the first, the server is not Kafka.
   * After valid responses, they mean a corrupted connection, and the error is retriable.
   */
  private unexpectedBytesError(firstBytes: number): KafkaError {
    const protocol = sniffProtocol(firstBytes);
    if (this.responseCount === 0) return notKafkaError(this.target, protocol);

    return this.connectionLost(
      `it sent ${protocol ?? 'bytes that answer no request'} in place of the Kafka protocol. Check any proxy on the way`,
    );
  }
}
