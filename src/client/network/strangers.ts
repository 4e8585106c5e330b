/** Recognises other protocols by their first four bytes, which the Kafka protocol would read as a frame size. */
import { ProtocolError, type KafkaError } from '../../support/errors.js';
import { tlsRequired } from './errors.js';

export type Stranger = 'HTTP' | 'SSH' | 'TLS';

const HTTP = 0x48545450;
const SSH = 0x5353482d;

/** A TLS alert (0x15) or handshake (0x16) record, followed by the major version. */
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
