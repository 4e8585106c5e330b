/** Recognises other protocols by their first four bytes, which the Kafka protocol would read as a frame size. */
import { ProtocolError, type KafkaError } from '../../support/errors.js';
import { tlsRequired } from './errors.js';

export type OtherProtocol = 'HTTP' | 'SSH' | 'TLS';

const HTTP = 0x48545450;
const SSH = 0x5353482d;

/** A TLS alert (0x15) or handshake (0x16) record, followed by the major version. */
const TLS_STARTS = [0x1503, 0x1603];

export function sniffProtocol(firstBytes: number): OtherProtocol | undefined {
  if (firstBytes === HTTP) return 'HTTP';
  if (firstBytes === SSH) return 'SSH';
  return TLS_STARTS.includes(firstBytes >>> 16) ? 'TLS' : undefined;
}

export function notKafkaError(target: string, protocol: OtherProtocol | undefined): KafkaError {
  if (protocol === 'TLS') return tlsRequired(target);

  const what = protocol ? `is an ${protocol} server` : 'does not speak the Kafka protocol';
  return new ProtocolError(
    'NOT_KAFKA',
    `${target} ${what}. Use the port of a Kafka broker's listener, which is often 9092.`,
  );
}
