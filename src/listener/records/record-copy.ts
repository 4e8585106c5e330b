/**
 * Copies records before they are passed to callbacks. A callback may modify its arguments, but a retry or a dead letter
 * needs the original record.
 */
import { rebuild } from '../../client/consumer/record-decoder.js';
import { RecordHeaders } from '../../protocol/records/headers.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { string } from '../../serde/primitives.js';
import type { Deserializer } from '../../serde/serde.js';

export function copyOf(raw: ConsumerRecord): ConsumerRecord {
  const { key, value, headers } = raw;
  return rebuild(
    raw,
    new RecordHeaders(headers).detach(),
    key && Buffer.from(key),
    value && Buffer.from(value),
  );
}

/** Wraps a deserializer so that it returns a copy wherever it would return the record's own buffer. */
export function withCopiedBytes(serde: Deserializer<unknown>): Deserializer<unknown> {
  if (serde === string) return serde;

  return {
    deserialize(bytes, context) {
      const result = serde.deserialize(bytes, context);
      return result === bytes ? Buffer.from(bytes) : result;
    },
  };
}

/**
 * Returns the record with the retry topic's `suffix` removed from its topic, for callbacks that derive a name from the
 * topic.
 */
export function inSourceTopic<Key, Value>(
  record: ConsumerRecord<Key, Value>,
  suffix: string,
): ConsumerRecord<Key, Value> {
  const { topic, key, value, headers } = record;
  return suffix ? rebuild(record, headers, key, value, topic.slice(0, -suffix.length)) : record;
}
