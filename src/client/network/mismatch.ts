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
import { askVersions } from './negotiation.js';
import type { SocketPlan } from './socket.js';
import { createTlsConnector } from './tls.js';
import { Wire, type WireSettings } from './wire.js';

const PROBE_TIMEOUT_MS = 2000;

type Finding = KafkaError | undefined;

/** Returns an error if the listener uses plaintext where the client uses TLS, or the reverse. */
export function probeTls(plan: SocketPlan, settings: WireSettings): Promise<Finding> {
  if (!plan.tls) {
    const tls = createTlsConnector({ rejectUnauthorized: false });
    return probe({ ...plan, tls }, settings, async (wire) => tlsRequired(wire.target));
  }

  return probe({ ...plan, tls: undefined }, settings, async (wire) => {
    await askVersions(wire, { version: 0, timeoutMs: PROBE_TIMEOUT_MS });

    return new AuthenticationError(
      'TLS_NOT_OFFERED',
      `${wire.target} speaks plaintext, but this client spoke TLS. Use the broker's TLS port, or leave out the ` +
        'tls option.',
    );
  });
}

/** Returns an error if the listener requires SASL. Asked for an unknown mechanism, it lists those that it supports. */
export function probeSasl(plan: SocketPlan, settings: WireSettings): Promise<Finding> {
  return probe(plan, settings, async (wire) => {
    const frame = await wire.exchange(SaslHandshake, 1, { mechanism: 'NONE' }, PROBE_TIMEOUT_MS);
    const { errorCode, mechanisms } = decode(wire, SaslHandshake, 1, frame);
    if (errorCode !== ErrorCode.UNSUPPORTED_SASL_MECHANISM) return undefined;

    return new AuthenticationError(
      'SASL_REQUIRED',
      `${wire.target} requires SASL, but this client has no credentials. Set the sasl option, with one of the ` +
        `mechanisms ${mechanisms.join(', ')}.`,
    );
  });
}

async function probe(
  { address, ip, tls, signal }: SocketPlan,
  settings: WireSettings,
  ask: (wire: Wire) => Promise<Finding>,
): Promise<Finding> {
  if (signal.aborted) return undefined;

  let wire: Wire | undefined;
  const stopListening = onAbort(signal, () => wire?.close());

  try {
    wire = await withAnySignal([signal, AbortSignal.timeout(PROBE_TIMEOUT_MS)], (patience) =>
      Wire.open({ address, ip, tls, signal: patience }, settings),
    );
    return await ask(wire);
  } catch (error) {
    // The probe found no mismatch, so the caller reports its original error, unless the server is not Kafka at all.
    return hasCode(error, 'NOT_KAFKA') ? (error as KafkaError) : undefined;
  } finally {
    stopListening();
    wire?.close();
  }
}
