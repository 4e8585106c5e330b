/** One SASL exchange with one broker. */
export interface SaslExchange {
  /** The broker's host. */
  readonly host: string;
  /** The broker's port. */
  readonly port: number;
  /** Aborts when the exchange times out or the connection attempt is abandoned. */
  readonly signal: AbortSignal;
  /** Sends a SASL message and resolves with the broker's response. Rejects if the broker returns an error. */
  send(message: Uint8Array | string): Promise<Buffer>;
}

/** A custom SASL mechanism. */
export interface SaslMechanism {
  /** The mechanism's name, as configured on the broker. */
  readonly mechanism: string;
  /** Called for each new connection and each re-authentication. Resolves once authentication has succeeded. */
  authenticate(exchange: SaslExchange): Promise<void>;
}
