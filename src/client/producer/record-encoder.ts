import { ConfigError, isRetriable, KafkaError, messageOf } from '../../support/errors.js';
import { OutgoingRecord, type Payload } from '../../protocol/records/batch-writer.js';
import { isBytes, RecordHeaders, toHeaderPairs } from '../../protocol/records/headers.js';
import type { HeaderPair, HeadersInit } from '../../protocol/records/headers.js';
import { HEADER_BYTES } from '../../protocol/records/layout.js';
import type { SerdeContext } from '../../serde/serde.js';
import { SnapshotSerializer } from '../../serde/snapshot-serializer.js';
import { ignore, type MaybePromise } from '../../support/async.js';
import { describeValue, typeOf } from '../../support/options.js';
import type { ProducerSettings } from './options.js';
import { INTERNAL, withInternalOptions, type AnyProducerRecord } from './read-record.js';
import type { ProducerRecord } from './types.js';

export type { AnyProducerRecord as AnyRecord };

type Part = 'key' | 'value';

/** The key and value serializers. Where one is missing, the key or value must be a string or bytes. */
export type Serializers = Pick<ProducerSettings, Part>;

/** Makes a record use these serializers instead of the producer's, as forwarded records and replies need. */
export function withSerializers(
  serializers: Serializers,
  record: AnyProducerRecord,
): ProducerRecord<never, never> {
  return withInternalOptions(record, { serializers }) as ProducerRecord<never, never>;
}

const NO_HEADERS: readonly HeaderPair[] = [];
const NO_INTERNAL_OPTIONS: NonNullable<AnyProducerRecord[typeof INTERNAL]> = {};

/** Up to this limit, a timestamp is a valid `Date`, and timestamp deltas are encoded exactly. */
const MAX_TIMESTAMP = 2 ** 52 - 1;

/** Most serdes never use the headers, so a `RecordHeaders` is built only for one that does. */
class LazyHeaders {
  built: RecordHeaders | undefined;

  constructor(private readonly init: HeadersInit | undefined) {}

  get(): RecordHeaders {
    return (this.built ??= new RecordHeaders(this.init ?? undefined));
  }

  /** Copies the headers, so that later changes to the caller's object or buffers do not affect them. */
  detach(): void {
    if (this.built ?? this.init != null) this.get().detach();
  }

  toPairs(): readonly HeaderPair[] {
    return this.built ? [...this.built] : pairsOf(this.init);
  }
}

class SerializerContext implements SerdeContext {
  constructor(
    readonly topic: string,
    readonly isKey: boolean,
    private readonly lazyHeaders: LazyHeaders,
  ) {}

  get headers(): RecordHeaders {
    return this.lazyHeaders.get();
  }
}

/** Validates a record and serializes its key and value. */
export class RecordEncoder {
  private readonly maxRecordBytes: number;
  private readonly hasSerdes: boolean;
  private readonly defaultSerializers: Readonly<Record<Part, SnapshotSerializer | undefined>>;

  constructor(private readonly settings: ProducerSettings) {
    this.maxRecordBytes = Math.min(settings.maxRequestSize, settings.bufferMemory) - HEADER_BYTES;
    this.hasSerdes = settings.key !== undefined || settings.value !== undefined;
    this.defaultSerializers = snapshotSerializersOf(settings);
  }

  /**
   * Returns a promise only if a serde is asynchronous, or the record must wait for a promise in its internal option
   * `after`.
   */
  encode(record: AnyProducerRecord, now: number): MaybePromise<OutgoingRecord> {
    const { key = null, value, timestamp = now, [INTERNAL]: internalOptions } = record;

    if (value === undefined) throw noValue(record);
    if (timestamp !== now) checkTimestamp(timestamp);

    if (internalOptions ?? this.hasSerdes) return this.serialize(record, timestamp);
    return this.buildRecord(
      toPayload('key', key),
      toPayload('value', value),
      pairsOf(record.headers),
      timestamp,
    );
  }

  private serialize(record: AnyProducerRecord, timestamp: number): MaybePromise<OutgoingRecord> {
    const { serializers, after } = record[INTERNAL] ?? NO_INTERNAL_OPTIONS;
    const chosen = serializers ? snapshotSerializersOf(serializers) : this.defaultSerializers;
    const headers = new LazyHeaders(record.headers);
    const key = this.serializePart('key', record, chosen.key, headers);
    if (key instanceof Promise) key.catch(ignore);

    // Serialize the value without waiting for the key, because the caller may change it once `send` returns.
    const value = this.serializePart('value', record, chosen.value, headers);

    if (!(key instanceof Promise || value instanceof Promise || after))
      return this.buildRecord(key, value, headers.toPairs(), timestamp);

    const parts = Promise.all([copyPayload(key), copyPayload(value), after]);
    parts.catch(ignore);
    headers.detach();

    return parts.then(([keyData, valueData]) =>
      this.buildRecord(keyData, valueData, headers.toPairs(), timestamp),
    );
  }

  private serializePart(
    part: Part,
    record: AnyProducerRecord,
    serializer: SnapshotSerializer | undefined,
    headers: LazyHeaders,
  ): MaybePromise<Payload> {
    const data = record[part] ?? null;
    if (data === null || !serializer) return toPayload(part, data);

    const fail = (cause: unknown): never => {
      const message = `Could not serialize the ${part} for ${record.topic}: ${messageOf(cause)}`;
      throw new KafkaError('SERIALIZATION_FAILED', message, { retriable: isRetriable(cause), cause });
    };

    try {
      const context = new SerializerContext(record.topic, part === 'key', headers);
      const payload = serializer.run(data, context);
      return payload instanceof Promise
        ? payload.then((ready) => copyPayload(checkSerialized(ready))).catch(fail)
        : checkSerialized(payload);
    } catch (cause) {
      return fail(cause);
    }
  }

  private buildRecord(
    key: Payload,
    value: Payload,
    headers: readonly HeaderPair[],
    timestamp: number,
  ): OutgoingRecord {
    const record = new OutgoingRecord(key, value, headers, timestamp);
    if (record.maxBytes <= this.maxRecordBytes) return record;

    const { maxRequestSize, bufferMemory } = this.settings;
    const limit =
      maxRequestSize <= bufferMemory
        ? `maxRequestSize (${maxRequestSize})`
        : `bufferMemory (${bufferMemory})`;

    throw new KafkaError(
      'RECORD_TOO_LARGE',
      `A record needs ${record.maxBytes + HEADER_BYTES} bytes before compression, more than ${limit}. Raise that, ` +
        "and the topic's max.message.bytes if need be, or send less.",
    );
  }
}

/** Returns a copy of the record that later changes to the caller's buffers do not affect. */
export function detach({ key, value, headers, timestamp }: OutgoingRecord): OutgoingRecord {
  const pairs = headers.map(([name, bytes]) => [name, copyPayload(bytes)] as const);
  return new OutgoingRecord(copyPayload(key), copyPayload(value), pairs, timestamp);
}

function copyPayload<Data extends MaybePromise<Payload>>(data: Data): Data | Buffer {
  return isBytes(data) ? Buffer.from(data) : data;
}

function snapshotSerializersOf({ key, value }: Serializers): Record<Part, SnapshotSerializer | undefined> {
  return { key: key && SnapshotSerializer.of(key), value: value && SnapshotSerializer.of(value) };
}

function pairsOf(headers: HeadersInit | undefined): readonly HeaderPair[] {
  return headers == null ? NO_HEADERS : toHeaderPairs(headers);
}

function isPayload(data: unknown): data is Payload {
  return data === null || typeof data === 'string' || isBytes(data);
}

function toPayload(part: Part, data: unknown): Payload {
  if (isPayload(data)) return data;

  throw new ConfigError(
    `A ${part} must be a string, bytes or null, but got ${typeOf(data)}. For other types give the producer a ` +
      `serde, as in kafka.producer({ ${part}: serdes.json() }).`,
  );
}

function checkSerialized(payload: unknown): Payload {
  if (isPayload(payload)) return payload;
  throw new Error(`the serde must give a string, bytes or null, but gave ${typeOf(payload)}.`);
}

function checkTimestamp(timestamp: number): void {
  if (Number.isInteger(timestamp) && timestamp >= 0 && timestamp <= MAX_TIMESTAMP) return;

  throw new ConfigError(
    `A timestamp is a whole number of epoch milliseconds, as from Date.now(), but got ${describeValue(timestamp)}.`,
  );
}

function noValue(record: object): ConfigError {
  return new ConfigError(
    'messages' in record
      ? 'send() takes one record, as in { topic, value }. Give several to sendAll().'
      : 'A record needs a value. For a tombstone, set it to null.',
  );
}
