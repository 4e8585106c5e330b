import { ConnectionError, hasCode, messageOf, ProtocolError } from '../../support/errors.js';
import { decodeResponse } from '../../protocol/frames.js';
import type { Api, RequestOf, ResponseOf } from '../../protocol/schema/index.js';
import { createLifetime, ignore, sleep } from '../../support/async.js';
import type { Address } from './address.js';
import type { BrokerVersions, VersionBounds } from './versions.js';
import type { Wire } from './wire.js';

export interface SendOptions extends VersionBounds {
  /** How long the broker may hold the request on purpose, on top of the request timeout. */
  readonly waitMs?: number;
}

/** What a connection needs from whoever set it up. */
export interface ConnectionTerms {
  readonly address: Address;
  readonly versions: BrokerVersions;
  readonly requestTimeoutMs: number;
  readonly maxIdleMs: number;
  /** When the SASL session must be renewed, on the clock of `performance.now()`. */
  readonly renewAt: number;
  /** Authenticates again, and gives the next `renewAt`. */
  renew(signal: AbortSignal): Promise<number>;
  /** Looks for a better reason than `error` for the broker to have dropped the very first request. */
  explainFirstFailure(error: unknown, signal: AbortSignal): Promise<unknown>;
}

/** A negotiated, authenticated connection to one broker. Requests go out in the order of the calls. */
export class Connection {
  readonly address: Address;
  readonly versions: BrokerVersions;
  readonly openedAt = performance.now();

  private readonly lifetime = createLifetime();
  private readonly answersAtStart: number;
  private renewAt: number;
  private explanation: Promise<unknown> | undefined;
  /** Requests that wait for a throttle to end or a session to be renewed. */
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

  /** False once it is closed, or so long idle that something on the way may have forgotten it. */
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

  /** Sends a request that the broker does not answer. */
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

    // The answers to requests in flight may prolong the throttle.
    while (this.wire.mutedForMs > 0 && !this.wire.failure) {
      await sleep(this.wire.mutedForMs, signal).catch(ignore);
    }

    try {
      if (this.isDueForRenewal()) this.renewAt = await this.terms.renew(signal);
    } catch (cause) {
      // A broker also refuses a change of principal, which a new connection may well get through with.
      const message = `Could not renew the SASL session with ${this.wire.target}. ${messageOf(cause)}`;
      this.wire.close(new ConnectionError('REAUTHENTICATION_FAILED', message, { cause }));
    }

    this.held = undefined;
    for (const release of held) release();
  }
}

/** A frame that does not decode leaves the rest of the stream in doubt, so it closes the wire. */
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
