import { throwApiError } from '../common/api-error.js';
import {
  type ServerMechanism,
  MECHANISMS,
  failAuthentication,
  type SaslSuccess,
  type PasswordsByUser,
} from './mechanisms.js';

/** The SASL authentication state of one connection. */
export class SaslServerAuthenticator {
  /** After SaslHandshake v0, the client sends raw tokens and not SaslAuthenticate requests. */
  usesRawTokens = false;

  private user?: string;
  private expiresAt = Infinity;
  private mechanism?: ServerMechanism;
  private exchange?: Generator<string, SaslSuccess, string>;

  /** `users` is undefined if the listener does not use SASL. */
  constructor(
    private readonly users: PasswordsByUser | undefined,
    private readonly maxLifetimeMs: number,
  ) {}

  /** True on a listener without SASL. Otherwise, true from a successful authentication until the session expires. */
  get isAuthenticated(): boolean {
    return !this.users || (this.user !== undefined && Date.now() < this.expiresAt);
  }

  get enabledMechanisms(): string[] {
    return this.users ? [...MECHANISMS.keys()] : [];
  }

  selectMechanism(mechanism: string): void {
    if (!this.users) throwApiError('ILLEGAL_SASL_STATE');

    this.mechanism = MECHANISMS.get(mechanism) ?? throwApiError('UNSUPPORTED_SASL_MECHANISM');
    this.exchange = undefined;
  }

  /** Processes a token from the client, and returns the next challenge or the final message. */
  evaluateToken(token: Buffer): { authBytes: Buffer; sessionLifetimeMs: bigint } {
    const step = this.step(token.toString());
    if (!step.done) return { authBytes: Buffer.from(step.value), sessionLifetimeMs: 0n };

    const { user, finalMessage, expiresAt = Infinity } = step.value;
    if ((this.user ?? user) !== user) failAuthentication('Cannot change principals during re-authentication');

    const lifetimeMs = Math.min(this.maxLifetimeMs || Infinity, Math.floor(expiresAt - Date.now()));

    this.user = user;
    this.expiresAt = Date.now() + lifetimeMs;
    this.mechanism = undefined;
    this.usesRawTokens = false;

    return {
      authBytes: Buffer.from(finalMessage),
      sessionLifetimeMs: lifetimeMs < Infinity ? BigInt(lifetimeMs) : 0n,
    };
  }

  private step(message: string): IteratorResult<string, SaslSuccess> {
    if (!this.mechanism || !this.users) throwApiError('ILLEGAL_SASL_STATE');
    if (this.exchange) return this.exchange.next(message);

    const started = this.mechanism(message, this.users);
    if ('user' in started) return { done: true, value: started };

    this.exchange = started;
    return started.next();
  }
}
