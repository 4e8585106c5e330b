import { ConnectionError, hasCode, messageOf, ProtocolError } from '../../support/errors.js';
import { decodeResponse } from '../../protocol/frames.js';
import type { Api, RequestOf, ResponseOf } from '../../protocol/schema/index.js';
import { createLifetime, ignore, sleep } from '../../support/async.js';
import type { Address } from './address.js';
import type { BrokerVersions, VersionBounds } from './versions.js';
import type { Wire } from './wire.js';

export interface SendOptions extends VersionBounds {
  /** How long the broker may deliberately hold the request, as in a long poll. It is added to the request timeout. */
  readonly waitMs?: number;
}

/** What the `Dialer` passes to a connection that it has set up. */
export interface ConnectionTerms {
  readonly address: Address;
  readonly versions: BrokerVersions;
  readonly requestTimeoutMs: number;
  readonly maxIdleMs: number;
  /** When the SASL session must be renewed, as a `performance.now()` value. */
  readonly renewAt: number;
  /** Authenticates again, and returns the next `reauthenticateAt`. */
  renew(signal: AbortSignal): Promise<number>;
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
  private readonly answersAtStart: number;
  private renewAt: number;
  private explanation: Promise<unknown> | undefined;
  /** Requests that are waiting for a throttle to end or for re-authentication. */
  private held: (() => void)[] | undefined;

  constructor(
    private readonly wire: Wire,
    private readonly terms: ConnectionTerms,
  ) {
    this.address = terms.address;
    this.versions = terms.versions;
    this.renewAt = terms.renewAt;
    this.answersAtStart = wire.answers;
  }

  /** False once it is closed, or has been idle for so long that the broker or a load balancer may have dropped it. */
  get isUsable(): boolean {
    const { wire } = this;
    if (wire.failure) return false;

    return !wire.isIdle || !!this.held || performance.now() - wire.lastAnswerAt < this.terms.maxIdleMs;
  }

  async send<A extends Api>(
    api: A,
    request: RequestOf<A>,
    options: SendOptions = {},
  ): Promise<ResponseOf<A>> {
    const version = this.versions.choose(api, options);
    const timeoutMs = this.terms.requestTimeoutMs + (options.waitMs ?? 0);
    let frame: Buffer;

    try {
      frame = await this.inTurn(() => this.wire.exchange(api, version, request, timeoutMs));
    } catch (error) {
      if (error !== this.wire.failure || this.wire.answers > this.answersAtStart) throw error;
      throw await (this.explanation ??= this.terms.explainFirstFailure(error, this.lifetime.signal));
    }

    const response = decode(this.wire, api, version, frame);
    const { throttleTimeMs = 0 } = response as { throttleTimeMs?: number };
    if (throttleTimeMs > 0) this.wire.mute(throttleTimeMs);

    return response;
  }

  /** Sends a request that has no response (Produce with acks=0). */
  async post<A extends Api>(api: A, request: RequestOf<A>, bounds?: VersionBounds): Promise<void> {
    const version = this.versions.choose(api, bounds);
    await this.inTurn(() => this.wire.post(api, version, request, this.terms.requestTimeoutMs));
  }

  close(): void {
    this.lifetime.abort();
    this.wire.close();
  }

  private inTurn<T>(write: () => Promise<T>): Promise<T> {
    if (!this.held && this.wire.mutedForMs === 0 && !this.isDueForRenewal()) return write();

    return new Promise((resolve) => {
      const release = (): void => resolve(write());

      if (this.held) this.held.push(release);
      else void this.hold(release);
    });
  }

  private isDueForRenewal(): boolean {
    return performance.now() >= this.renewAt && !this.wire.failure;
  }

  private async hold(first: () => void): Promise<void> {
    const held = (this.held = [first]);
    const { signal } = this.lifetime;

    // Responses to the requests in flight may extend the throttle.
    while (this.wire.mutedForMs > 0 && !this.wire.failure) {
      await sleep(this.wire.mutedForMs, signal).catch(ignore);
    }

    try {
      if (this.isDueForRenewal()) this.renewAt = await this.terms.renew(signal);
    } catch (cause) {
      // Retriable, because a broker also rejects re-authentication as a different principal, which a new connection
      // would allow.
      const message = `Could not renew the SASL session with ${this.wire.target}. ${messageOf(cause)}`;
      this.wire.close(new ConnectionError('REAUTHENTICATION_FAILED', message, { cause }));
    }

    this.held = undefined;
    for (const release of held) release();
  }
}

/** Decodes a response. If that fails, it closes the channel, because the rest of the stream cannot be trusted. */
export function decode<A extends Api>(wire: Wire, api: A, version: number, frame: Buffer): ResponseOf<A> {
  try {
    return decodeResponse(api, version, frame, wire.settings.maxResponseElements);
  } catch (cause) {
    wire.close();

    const message = `${wire.target} sent a ${api.name} v${version} response that cannot be read. ${messageOf(cause)}`;
    if (hasCode(cause, 'TOO_MANY_ELEMENTS'))
      throw new ProtocolError('RESPONSE_TOO_LARGE', message, { cause });
    throw new ProtocolError('MALFORMED_MESSAGE', message, { cause, retriable: true });
  }
}
