/** Tells other protocols by the first four bytes that they send, which Kafka's would take for a size. */
import { ProtocolError, type KafkaError } from '../../support/errors.js';
import { tlsRequired } from './errors.js';

export type Stranger = 'HTTP' | 'SSH' | 'TLS';

const HTTP = 0x48545450;
const SSH = 0x5353482d;

/** An alert or a handshake record, and then the major version. */
const TLS_STARTS = [0x1503, 0x1603];

export function strangerOf(firstBytes: number): Stranger | undefined {
  if (firstBytes === HTTP) return 'HTTP';
  if (firstBytes === SSH) return 'SSH';
  return TLS_STARTS.includes(firstBytes >>> 16) ? 'TLS' : undefined;
}

export function notKafka(target: string, stranger: Stranger | undefined): KafkaError {
  if (stranger === 'TLS') return tlsRequired(target);

  const what = stranger ? `is an ${stranger} server` : 'does not speak the Kafka protocol';
  return new ProtocolError(
    'NOT_KAFKA',
    `${target} ${what}. Use the port of a Kafka broker's listener, which is often 9092.`,
  );
}
