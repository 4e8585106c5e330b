/**
 * A broker closes the connection without an error if the client's security settings do not match its listener. These
 * probes open another connection to find out what the listener expects. They send no credentials.
 */
import { hasCode, type KafkaError } from '../../support/errors.js';
import { SaslHandshake } from '../../protocol/apis/index.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import { onAbort, withAnySignal } from '../../support/async.js';
import { decode } from './connection.js';
import { AuthenticationError, tlsRequired } from './errors.js';
import { requestApiVersions } from './negotiation.js';
import type { SocketOptions } from './socket.js';
import { createTlsConnector } from './tls.js';
import { KafkaChannel, type ChannelSettings } from './kafka-channel.js';

const PROBE_TIMEOUT_MS = 2000;

type Mismatch = KafkaError | undefined;

/** Returns an error if the listener uses plaintext where the client uses TLS, or the reverse. */
export function probeTls(options: SocketOptions, settings: ChannelSettings): Promise<Mismatch> {
  if (!options.tls) {
    const tls = createTlsConnector({ rejectUnauthorized: false });
    return probe({ ...options, tls }, settings, async (channel) => tlsRequired(channel.target));
  }

  return probe({ ...options, tls: undefined }, settings, async (channel) => {
    await requestApiVersions(channel, { version: 0, timeoutMs: PROBE_TIMEOUT_MS });

    return new AuthenticationError(
      'TLS_NOT_OFFERED',
      `${channel.target} speaks plaintext, but this client spoke TLS. Use the broker's TLS port, or leave out the ` +
        'tls option.',
    );
  });
}

/** Returns an error if the listener requires SASL. Asked for an unknown mechanism, it lists those that it supports. */
export function probeSasl(options: SocketOptions, settings: ChannelSettings): Promise<Mismatch> {
  return probe(options, settings, async (channel) => {
    const frame = await channel.request(SaslHandshake, 1, { mechanism: 'NONE' }, PROBE_TIMEOUT_MS);
    const { errorCode, mechanisms } = decode(channel, SaslHandshake, 1, frame);
    if (errorCode !== ErrorCode.UNSUPPORTED_SASL_MECHANISM) return undefined;

    return new AuthenticationError(
      'SASL_REQUIRED',
      `${channel.target} requires SASL, but this client has no credentials. Set the sasl option, with one of the ` +
        `mechanisms ${mechanisms.join(', ')}.`,
    );
  });
}

async function probe(
  { address, ip, tls, signal }: SocketOptions,
  settings: ChannelSettings,
  check: (channel: KafkaChannel) => Promise<Mismatch>,
): Promise<Mismatch> {
  if (signal.aborted) return undefined;

  let channel: KafkaChannel | undefined;
  const stopListening = onAbort(signal, () => channel?.close());

  try {
    channel = await withAnySignal([signal, AbortSignal.timeout(PROBE_TIMEOUT_MS)], (openSignal) =>
      KafkaChannel.open({ address, ip, tls, signal: openSignal }, settings),
    );
    return await check(channel);
  } catch (error) {
    // The probe found no mismatch, so the caller reports its original error, unless the server is not Kafka at all.
    return hasCode(error, 'NOT_KAFKA') ? (error as KafkaError) : undefined;
  } finally {
    stopListening();
    channel?.close();
  }
}
