/** The user's code may change what it is given, while a retry or a dead letter needs the record as it came. */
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

/** The same serde, except that it gives a copy where it would give the record's own bytes. */
export function withCopiedBytes(serde: Deserializer<unknown>): Deserializer<unknown> {
  if (serde === string) return serde;

  return {
    deserialize(bytes, context) {
      const result = serde.deserialize(bytes, context);
      return result === bytes ? Buffer.from(bytes) : result;
    },
  };
}

/** For a function that derives a name from the record's topic. `suffix` is that of the retry topic, if it is in one. */
export function inSourceTopic<Key, Value>(
  record: ConsumerRecord<Key, Value>,
  suffix: string,
): ConsumerRecord<Key, Value> {
  const { topic, key, value, headers } = record;
  return suffix ? rebuild(record, headers, key, value, topic.slice(0, -suffix.length)) : record;
}
