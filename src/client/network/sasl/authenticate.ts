import { ConnectionError, KafkaError, messageOf } from '../../../support/errors.js';
import { SaslAuthenticate, SaslHandshake } from '../../../protocol/apis/index.js';
import { retriableBrokerError } from '../../../protocol/broker-error.js';
import { ErrorCode, errorInfoOf, hasTrait } from '../../../protocol/error-codes.js';
import { toBuffer } from '../../../protocol/records/headers.js';
import { abortable, createLifetime, onAbort } from '../../../support/async.js';
import type { Address } from '../address.js';
import { decode } from '../connection.js';
import { AuthenticationError } from '../errors.js';
import type { BrokerVersions } from '../versions.js';
import type { KafkaChannel } from '../kafka-channel.js';
import type { SaslMechanism } from './mechanism.js';

interface AuthenticationContext {
  readonly address: Address;
  readonly versions: BrokerVersions;
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

/**
 * Runs a SASL exchange on the channel. Returns the `performance.now()` time at which to re-authenticate (KIP-368), or
 * Infinity if the session does not expire.
 */
export async function authenticate(
  channel: KafkaChannel,
  sasl: SaslMechanism,
  context: AuthenticationContext,
): Promise<number> {
  const { address, versions, timeoutMs } = context;
  const version = versions.choose(SaslAuthenticate);
  let reauthenticateAt = Infinity;

  await sendHandshake(channel, sasl.mechanism, timeoutMs);

  const send = async (message: Uint8Array | string): Promise<Buffer> => {
    const sentAt = performance.now();
    const frame = await channel.request(
      SaslAuthenticate,
      version,
      { authBytes: toBuffer(message)! },
      timeoutMs,
    );
    const { errorCode, errorMessage, authBytes, sessionLifetimeMs } = decode(
      channel,
      SaslAuthenticate,
      version,
      frame,
    );

    if (hasTrait(errorCode, 'loginRefused')) {
      const { name, problem } = errorInfoOf(errorCode);
      throw new AuthenticationError(
        name,
        `${channel.target} refused the ${sasl.mechanism} credentials (${errorMessage || problem}). Check the sasl option.`,
      );
    }

    if (errorCode !== ErrorCode.NONE)
      throw retriableBrokerError(errorCode, `log in to ${channel.target}`, errorMessage);

    // The jitter keeps a client's connections from all re-authenticating at once.
    if (sessionLifetimeMs > 0n)
      reauthenticateAt = sentAt + Number(sessionLifetimeMs) * (0.75 + 0.1 * Math.random());
    return authBytes;
  };

  const controller = createLifetime();
  const stopListening = onAbort(context.signal, (reason) => controller.abort(reason));
  const timer = setTimeout(() => controller.abort(new Error(`it took more than ${timeoutMs} ms`)), timeoutMs);

  try {
    const { signal } = controller;
    await abortable(Promise.resolve(sasl.authenticate({ ...address, signal, send })), signal);
    return reauthenticateAt;
  } catch (cause) {
    if (cause instanceof KafkaError) throw cause;

    // A user callback failed, most often because a token service is briefly down, so the error is retriable.
    const message = `Could not get ${sasl.mechanism} credentials for ${channel.target}: ${messageOf(cause)}`;
    throw new ConnectionError('CREDENTIALS_UNAVAILABLE', message, { cause });
  } finally {
    clearTimeout(timer);
    stopListening();
  }
}

async function sendHandshake(channel: KafkaChannel, mechanism: string, timeoutMs: number): Promise<void> {
  const frame = await channel.request(SaslHandshake, 1, { mechanism }, timeoutMs);
  const { errorCode, mechanisms } = decode(channel, SaslHandshake, 1, frame);

  if (errorCode === ErrorCode.ILLEGAL_SASL_STATE) {
    throw new AuthenticationError(
      'SASL_NOT_OFFERED',
      `${channel.target} does not use SASL. Use the broker's SASL port, or leave out the sasl option.`,
    );
  }

  if (errorCode !== ErrorCode.NONE) {
    throw new AuthenticationError(
      errorInfoOf(errorCode).name,
      `${channel.target} does not offer ${mechanism}. Set sasl.mechanism to one of ${mechanisms.join(', ')}.`,
    );
  }
}
