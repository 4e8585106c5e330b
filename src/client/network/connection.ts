import { ConnectionError, hasCode, messageOf, ProtocolError } from '../../support/errors.js';
import { decodeResponse } from '../../protocol/frames.js';
import type { Api, RequestOf, ResponseOf } from '../../protocol/schema/index.js';
import { createLifetime, ignore, sleep } from '../../support/async.js';
import type { Address } from './address.js';
import type { BrokerVersions, VersionBounds } from './versions.js';
import type { KafkaChannel } from './kafka-channel.js';

export interface SendOptions extends VersionBounds {
  /** How long the broker may deliberately hold the request, as in a long poll. It is added to the request timeout. */
  readonly waitMs?: number;
}

/** What the `Dialer` passes to a connection that it has set up. */
export interface ConnectionSetup {
  readonly address: Address;
  readonly versions: BrokerVersions;
  readonly requestTimeoutMs: number;
  readonly maxIdleMs: number;
  /** When the SASL session must be renewed, as a `performance.now()` value. */
  readonly reauthenticateAt: number;
  /** Authenticates again, and returns the next `reauthenticateAt`. */
  reauthenticate(signal: AbortSignal): Promise<number>;
  /**
   * Called if the very first request fails. Returns a more specific error, such as SASL_REQUIRED, or `error` itself.
   */
  explainFirstFailure(error: unknown, signal: AbortSignal): Promise<unknown>;
}

/**
 * An authenticated connection to one broker. It chooses each request's version, decodes responses, and delays requests
 * during a throttle or a re-authentication. Requests are sent in the order of the calls.
 */
export class Connection {
  readonly address: Address;
  readonly versions: BrokerVersions;
  readonly openedAt = performance.now();

  private readonly lifetime = createLifetime();
  private readonly setupResponseCount: number;
  private reauthenticateAt: number;
  private firstFailure: Promise<unknown> | undefined;
  /** Requests that are waiting for a throttle to end or for re-authentication. */
  private delayed: (() => void)[] | undefined;

  constructor(
    private readonly channel: KafkaChannel,
    private readonly setup: ConnectionSetup,
  ) {
    this.address = setup.address;
    this.versions = setup.versions;
    this.reauthenticateAt = setup.reauthenticateAt;
    this.setupResponseCount = channel.responseCount;
  }

  /** False once it is closed, or has been idle for so long that the broker or a load balancer may have dropped it. */
  get isUsable(): boolean {
    const { channel } = this;
    if (channel.failure) return false;

    return (
      !channel.isIdle || !!this.delayed || performance.now() - channel.lastResponseAt < this.setup.maxIdleMs
    );
  }

  async send<A extends Api>(
    api: A,
    request: RequestOf<A>,
    options: SendOptions = {},
  ): Promise<ResponseOf<A>> {
    const version = this.versions.choose(api, options);
    const timeoutMs = this.setup.requestTimeoutMs + (options.waitMs ?? 0);
    let frame: Buffer;

    try {
      frame = await this.writeWhenReady(() => this.channel.request(api, version, request, timeoutMs));
    } catch (error) {
      if (error !== this.channel.failure || this.channel.responseCount > this.setupResponseCount) throw error;
      throw await (this.firstFailure ??= this.setup.explainFirstFailure(error, this.lifetime.signal));
    }

    const response = decode(this.channel, api, version, frame);
    const { throttleTimeMs = 0 } = response as { throttleTimeMs?: number };
    if (throttleTimeMs > 0) this.channel.throttle(throttleTimeMs);

    return response;
  }

  /** Sends a request that has no response (Produce with acks=0). */
  async sendWithoutResponse<A extends Api>(
    api: A,
    request: RequestOf<A>,
    bounds?: VersionBounds,
  ): Promise<void> {
    const version = this.versions.choose(api, bounds);
    await this.writeWhenReady(() =>
      this.channel.sendWithoutResponse(api, version, request, this.setup.requestTimeoutMs),
    );
  }

  close(): void {
    this.lifetime.abort();
    this.channel.close();
  }

  private writeWhenReady<T>(write: () => Promise<T>): Promise<T> {
    if (!this.delayed && this.channel.throttledForMs === 0 && !this.mustReauthenticate()) return write();

    return new Promise((resolve) => {
      const release = (): void => resolve(write());

      if (this.delayed) this.delayed.push(release);
      else void this.delayWrites(release);
    });
  }

  private mustReauthenticate(): boolean {
    return performance.now() >= this.reauthenticateAt && !this.channel.failure;
  }

  private async delayWrites(first: () => void): Promise<void> {
    const delayed = (this.delayed = [first]);
    const { signal } = this.lifetime;

    // Responses to the requests in flight may extend the throttle.
    while (this.channel.throttledForMs > 0 && !this.channel.failure) {
      await sleep(this.channel.throttledForMs, signal).catch(ignore);
    }

    try {
      if (this.mustReauthenticate()) this.reauthenticateAt = await this.setup.reauthenticate(signal);
    } catch (cause) {
      // Retriable, because a broker also rejects re-authentication as a different principal, which a new connection
      // would allow.
      const message = `Could not renew the SASL session with ${this.channel.target}. ${messageOf(cause)}`;
      this.channel.close(new ConnectionError('REAUTHENTICATION_FAILED', message, { cause }));
    }

    this.delayed = undefined;
    for (const release of delayed) release();
  }
}

/** Decodes a response. If that fails, it closes the channel, because the rest of the stream cannot be trusted. */
export function decode<A extends Api>(
  channel: KafkaChannel,
  api: A,
  version: number,
  frame: Buffer,
): ResponseOf<A> {
  try {
    return decodeResponse(api, version, frame, channel.settings.maxResponseElements);
  } catch (cause) {
    channel.close();

    const message = `${channel.target} sent a ${api.name} v${version} response that cannot be read. ${messageOf(cause)}`;
    if (hasCode(cause, 'TOO_MANY_ELEMENTS'))
      throw new ProtocolError('RESPONSE_TOO_LARGE', message, { cause });
    throw new ProtocolError('MALFORMED_MESSAGE', message, { cause, retriable: true });
  }
}
