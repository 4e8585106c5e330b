import type { RecordHeaders } from '../../protocol/records/headers.js';
import { ConsumerRecord } from '../../protocol/records/record.js';
import type { Deserializer } from '../../serde/serde.js';
import type { MaybePromise } from '../../support/async.js';
import { toOwnPromise } from '../../support/callbacks.js';
import { DeserializationError } from './errors.js';

/** Deserializes keys and values. The raw record is not changed, so that a dead letter can still carry its bytes. */
export class RecordDecoder<Key, Value> {
  /** True if there is no deserializer, so that `decode` returns the raw record itself. */
  readonly isIdentity: boolean;

  constructor(
    private readonly key: Deserializer<Key> | undefined,
    private readonly value: Deserializer<Value> | undefined,
  ) {
    this.isIdentity = key === undefined && value === undefined;
  }

  /** Returns a promise only if a deserializer is asynchronous. Fails with a `DeserializationError`. */
  decode(raw: ConsumerRecord): MaybePromise<ConsumerRecord<Key, Value>> {
    if (this.isIdentity) return raw as ConsumerRecord<Key, Value>;

    const headers = raw.headers.copy();
    const key = deserialize(this.key, raw, headers, true);

    return key instanceof Promise
      ? key.then((ready) => this.withKey(raw, headers, ready))
      : this.withKey(raw, headers, key);
  }

  private withKey(
    raw: ConsumerRecord,
    headers: RecordHeaders,
    key: Key | null,
  ): MaybePromise<ConsumerRecord<Key, Value>> {
    const value = deserialize(this.value, raw, headers, false);
    return value instanceof Promise
      ? value.then((ready) => rebuild(raw, headers, key, ready))
      : rebuild(raw, headers, key, value);
  }
}

function deserialize<T>(
  serde: Deserializer<T> | undefined,
  raw: ConsumerRecord,
  headers: RecordHeaders,
  isKey: boolean,
): MaybePromise<T | null> {
  const bytes = isKey ? raw.key : raw.value;
  if (bytes === null || serde === undefined) return bytes as T | null;

  try {
    const result = toOwnPromise(serde.deserialize(bytes, { topic: raw.topic, headers, isKey }));
    if (!(result instanceof Promise)) return result;

    return result.catch((cause: unknown) => {
      throw new DeserializationError(raw, isKey, cause);
    });
  } catch (cause) {
    throw new DeserializationError(raw, isKey, cause);
  }
}

/** Returns a record with the partition, offset and timestamp of `raw`, and other contents. */
export function rebuild<Key, Value>(
  raw: ConsumerRecord<unknown, unknown>,
  headers: RecordHeaders,
  key: Key | null,
  value: Value | null,
  topic = raw.topic,
): ConsumerRecord<Key, Value> {
  const { partition, offset, timestamp, timestampType, leaderEpoch } = raw;
  return new ConsumerRecord(
    topic,
    partition,
    offset,
    timestamp,
    timestampType,
    key,
    value,
    headers,
    leaderEpoch,
  );
}
