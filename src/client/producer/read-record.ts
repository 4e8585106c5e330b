/**
 * Copies the caller's record at the start of every send, so that each property is read exactly once, during the call,
 * and later changes to the object have no effect.
 */
import { ConfigError } from '../../support/errors.js';
import { RecordHeaders } from '../../protocol/records/headers.js';
import type { RecordReference } from '../../support/diagnostic-events.js';
import { isObject, typeOf } from '../../support/options.js';
import { hasChanged, snapshot } from '../../support/snapshot.js';
import type { Serializers } from './record-encoder.js';
import type { ProducerRecord } from './types.js';

/** The property in which klamm passes `InternalSendOptions` with a record that it sends itself. */
export const INTERNAL = Symbol('internal');

interface InternalSendOptions {
  /** Used instead of the producer's serializers. */
  readonly serializers?: Serializers;
  /** The consumed record that led to this send, whose trace it continues. */
  readonly cause?: RecordReference;
  /** The record is serialized at once, but not written until this resolves. If this rejects, the send fails. */
  readonly after?: Promise<unknown>;
}

export type AnyProducerRecord = ProducerRecord<unknown, unknown> & {
  readonly [INTERNAL]?: InternalSendOptions | undefined;
};

const FIELDS = ['topic', 'key', 'value', 'headers', 'partition', 'timestamp'] as const;

export function withInternalOptions<Given extends object>(
  record: Given,
  internalOptions: InternalSendOptions,
): Given {
  const copy: Given & Partial<AnyProducerRecord> = copyRecord(record);
  return Object.assign(copy, { [INTERNAL]: { ...copy[INTERNAL], ...internalOptions } });
}

/**
 * Validates and copies a record. This is on the hot path, so extra properties are kept only for a partitioner, which
 * may use them.
 */
export function readRecord(given: AnyProducerRecord, keepsOtherProperties: boolean): AnyProducerRecord {
  if (!isObject(given)) {
    const hint = Array.isArray(given) ? ' Give several to sendAll().' : '';
    throw new ConfigError(`A record is an object such as { topic, value }, but got ${typeOf(given)}.${hint}`);
  }

  if (keepsOtherProperties) return copyRecord(given);

  const { topic, key, value, headers, partition, timestamp, [INTERNAL]: internalOptions } = given;
  const record = { topic, key, value, headers, partition, timestamp, [INTERNAL]: internalOptions };

  // Keep the `messages` property of a KafkaJS-style call, so that the encoder's error can say what to change.
  return value === undefined && 'messages' in given ? Object.assign(record, { messages: [] }) : record;
}

/**
 * Like a spread, but also copies record fields that are inherited, such as a class's getters. A value that is not an
 * object is returned as it is, for `readRecord` to reject.
 */
export function copyRecord<Given>(given: Given): Given {
  if (!isObject(given)) return given;

  const copy: Record<string, unknown> = { ...given };

  for (const field of FIELDS) {
    if (!(field in copy) && field in given) copy[field] = given[field];
  }

  return copy as Given;
}

/**
 * Takes a snapshot for a partitioner that will run after `send` has returned. The returned function returns the record
 * itself if it is unchanged, and otherwise the snapshot.
 */
export function snapshotRecord(record: AnyProducerRecord): () => AnyProducerRecord {
  const { headers } = record;
  const asGiven = snapshot(dataOf(record));

  return () => {
    if (!hasChanged(dataOf(record), asGiven)) return record;
    return headers instanceof RecordHeaders
      ? { ...asGiven, headers: new RecordHeaders(asGiven.headers) }
      : asGiven;
  };
}

/**
 * Takes a snapshot for a callback that later receives the record with its result. `copy` is `copyRecord(given)`. The
 * returned function returns `given` itself if it is unchanged, and otherwise the record as it was sent.
 */
export function snapshotAsSent(given: AnyProducerRecord, copy: AnyProducerRecord): () => AnyProducerRecord {
  const fields = Object.fromEntries(
    FIELDS.filter((name) => name in copy).map((name) => [name, copy[name]]),
  ) as unknown as AnyProducerRecord;
  const recall = snapshotRecord(fields);

  // A getter is not called a second time, so it counts as changed.
  const isSame = (name: (typeof FIELDS)[number]): boolean =>
    Object.getOwnPropertyDescriptor(given, name)?.value === copy[name];

  return () => {
    const asSent = recall();
    return asSent === fields && FIELDS.every(isSame) ? given : { ...copy, ...asSent };
  };
}

/**
 * Keeps only the topic and partition. Without a partitioner, a pending record need not keep the caller's data alive.
 */
export function topicAndPartitionOnly({ topic, partition }: AnyProducerRecord): () => AnyProducerRecord {
  return () => ({ topic, partition, value: null });
}

function dataOf({ [INTERNAL]: _internalOptions, ...data }: AnyProducerRecord): AnyProducerRecord {
  return data.headers instanceof RecordHeaders ? { ...data, headers: [...data.headers] } : data;
}
