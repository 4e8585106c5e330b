import { ConnectionError, KafkaError, messageOf } from '../../support/errors.js';

/** The broker rejected this client's credentials, or the two could not agree on TLS or SASL. */
export class AuthenticationError extends KafkaError {
  override name = 'AuthenticationError';
}

const SYSTEM_ERROR_TEXTS: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'the connection was refused',
  ECONNRESET: 'the connection was reset',
  EPIPE: 'the connection was reset',
  EHOSTUNREACH: 'there is no route to the host',
  ENETUNREACH: 'there is no route to the network',
  ETIMEDOUT: 'the host does not answer',
  ENOTFOUND: 'the name does not resolve',
  EAI_AGAIN: 'the name does not resolve',
};

/** @internal */
export function systemCodeOf(error: unknown): string {
  return String((error as NodeJS.ErrnoException | undefined)?.code ?? '');
}

/**
 * Completes "Could not connect to …:".
 * @internal
 */
export function describeSystemError(error: unknown): string {
  const code = systemCodeOf(error);
  return Object.hasOwn(SYSTEM_ERROR_TEXTS, code)
    ? `${SYSTEM_ERROR_TEXTS[code]} (${code})`
    : messageOf(error).trim();
}

/** @internal */
export function cannotConnect(target: string, problem: string, cause?: unknown): ConnectionError {
  return new ConnectionError('CONNECTION_FAILED', `Could not connect to ${target}: ${problem}.`, { cause });
}

/**
 * Returns an error if the peer ended the TLS session with an alert. With TLS 1.3, the alert can arrive after the
 * handshake appears to be complete.
 *
 * @internal
 */
export function tlsAlertError(target: string, error: unknown): AuthenticationError | undefined {
  const alert = /alert (bad certificate|certificate \w+|unknown ca|handshake failure|protocol version)/i.exec(
    messageOf(error),
  )?.[1];
  if (alert === undefined) return undefined;

  return new AuthenticationError(
    'TLS_REFUSED',
    `${target} refused the TLS handshake (${alert}). If it asks for mutual TLS, set tls.key and tls.cert to a ` +
      'certificate that it trusts. Otherwise check the TLS versions and ciphers of both sides.',
    { cause: error },
  );
}

/** @internal */
export function tlsRequired(target: string): AuthenticationError {
  return new AuthenticationError(
    'TLS_REQUIRED',
    `${target} speaks TLS, but this client spoke plaintext. Set the tls option, or use the broker's plaintext port.`,
  );
}
