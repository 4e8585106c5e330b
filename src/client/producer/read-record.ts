/** Every way to send starts here, so that each property of the caller's record is read once, at the call. */
import { ConfigError } from '../../support/errors.js';
import { RecordHeaders } from '../../protocol/records/headers.js';
import type { RecordReference } from '../../support/diagnostic-events.js';
import { isObject, typeOf } from '../../support/options.js';
import { hasChanged, snapshot } from '../../support/snapshot.js';
import type { Serializers } from './record-encoder.js';
import type { ProducerRecord } from './types.js';

/** The key of the instructions that klamm adds to a record that it sends by itself. */
export const INTERNAL = Symbol('internal');

interface Instructions {
  /** Used in place of the producer's. */
  readonly serializers?: Serializers;
  /** The record that was read, whose trace this one carries on. */
  readonly cause?: RecordReference;
  /** The record is serialized at once, but not written before this resolves. It fails if this rejects. */
  readonly after?: Promise<unknown>;
}

export type AnyRecord = ProducerRecord<unknown, unknown> & { readonly [INTERNAL]?: Instructions | undefined };

const FIELDS = ['topic', 'key', 'value', 'headers', 'partition', 'timestamp'] as const;

export function withInstructions<Given extends object>(record: Given, instructions: Instructions): Given {
  const copy: Given & Partial<AnyRecord> = copyRecord(record);
  return Object.assign(copy, { [INTERNAL]: { ...copy[INTERNAL], ...instructions } });
}

/** The hot path. The caller's own properties are kept only for a partitioner, which may go by them. */
export function readRecord(given: AnyRecord, keepsOtherProperties: boolean): AnyRecord {
  if (!isObject(given)) {
    const hint = Array.isArray(given) ? ' Give several to sendAll().' : '';
    throw new ConfigError(`A record is an object such as { topic, value }, but got ${typeOf(given)}.${hint}`);
  }

  if (keepsOtherProperties) return copyRecord(given);

  const { topic, key, value, headers, partition, timestamp, [INTERNAL]: instructions } = given;
  const record = { topic, key, value, headers, partition, timestamp, [INTERNAL]: instructions };

  // KafkaJS's form, for which the encoder has advice.
  return value === undefined && 'messages' in given ? Object.assign(record, { messages: [] }) : record;
}

/** As a spread, but with the fields that a record has from its class. What is no record is left to `readRecord`. */
export function copyRecord<Given>(given: Given): Given {
  if (!isObject(given)) return given;

  const copy: Record<string, unknown> = { ...given };

  for (const field of FIELDS) {
    if (!(field in copy) && field in given) copy[field] = given[field];
  }

  return copy as Given;
}

/**
 * For a partitioner that is asked only after the call has returned. The function gives the record itself, or a copy
 * of what it is now if the caller has changed it by then.
 */
export function rememberRecord(record: AnyRecord): () => AnyRecord {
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
 * For a callback that is told of a record's fate. `copy` is `copyRecord(given)`. The function gives `given` itself, or
 * what it was if the caller has changed it by then.
 */
export function rememberAsSent(given: AnyRecord, copy: AnyRecord): () => AnyRecord {
  const fields = Object.fromEntries(
    FIELDS.filter((name) => name in copy).map((name) => [name, copy[name]]),
  ) as unknown as AnyRecord;
  const recall = rememberRecord(fields);

  // A getter is not run again, and so counts as changed.
  const isSame = (name: (typeof FIELDS)[number]): boolean =>
    Object.getOwnPropertyDescriptor(given, name)?.value === copy[name];

  return () => {
    const asSent = recall();
    return asSent === fields && FIELDS.every(isSame) ? given : { ...copy, ...asSent };
  };
}

/** Where no partitioner is asked, a waiting record need not keep the caller's data alive. */
export function placeOnly({ topic, partition }: AnyRecord): () => AnyRecord {
  return () => ({ topic, partition, value: null });
}

function dataOf({ [INTERNAL]: _instructions, ...data }: AnyRecord): AnyRecord {
  return data.headers instanceof RecordHeaders ? { ...data, headers: [...data.headers] } : data;
}
