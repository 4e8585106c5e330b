import { ConfigError, isRetriable, KafkaError, messageOf } from '../../errors.js';
import { OutgoingRecord, type Payload } from '../../protocol/records/batch-writer.js';
import { isBytes, RecordHeaders, toHeaderPairs } from '../../protocol/records/headers.js';
import type { HeaderPair, HeadersInit } from '../../protocol/records/headers.js';
import { HEADER_BYTES } from '../../protocol/records/layout.js';
import type { SerdeContext } from '../../serde/serde.js';
import type { MaybePromise } from '../../support/async.js';
import { toOwnPromise } from '../../support/callbacks.js';
import { describeValue, typeOf } from '../../support/options.js';
import type { ProducerSettings } from './options.js';
import type { ProducerRecord } from './types.js';

export type AnyRecord = ProducerRecord<unknown, unknown>;

type Part = 'key' | 'value';

/** Without one for a part, that part is text or bytes. */
export type Serializers = Pick<ProducerSettings, Part>;

const OWN_SERIALIZERS = Symbol('serializers');

/** Has a record written with these in place of its producer's, as forwarded bytes and replies must be. */
export function withSerializers(serializers: Serializers, record: AnyRecord): ProducerRecord<never, never> {
  return { ...record, [OWN_SERIALIZERS]: serializers } as ProducerRecord<never, never>;
}

const NO_HEADERS: readonly HeaderPair[] = [];

/** The latest that a `Date` can hold, and so that a varint of ours can. */
const MAX_TIMESTAMP = 2 ** 52 - 1;

/** Most serdes never look at the headers, so these are only built for one that does. */
class LazyHeaders {
  built: RecordHeaders | undefined;

  constructor(private readonly init: HeadersInit | undefined) {}

  get(): RecordHeaders {
    return (this.built ??= new RecordHeaders(this.init));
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

/** Checks a user's record and runs it through the serdes. */
export class RecordEncoder {
  private readonly maxRecordBytes: number;
  private readonly hasSerdes: boolean;

  constructor(private readonly settings: ProducerSettings) {
    this.maxRecordBytes = Math.min(settings.maxRequestSize, settings.bufferMemory) - HEADER_BYTES;
    this.hasSerdes = settings.key !== undefined || settings.value !== undefined;
  }

  /** It is a promise only if a serde is asynchronous. */
  encode(record: AnyRecord, now: number): MaybePromise<OutgoingRecord> {
    const { key = null, value, timestamp = now } = record;

    if (value === undefined) throw noValue(record);
    if (timestamp !== now) checkTimestamp(timestamp);

    const own = (record as { [OWN_SERIALIZERS]?: Serializers })[OWN_SERIALIZERS];
    if (own ?? this.hasSerdes) return this.serialize(record, own ?? this.settings, timestamp);

    return this.measure(toPayload('key', key), toPayload('value', value), pairsOf(record.headers), timestamp);
  }

  private serialize(
    record: AnyRecord,
    serializers: Serializers,
    timestamp: number,
  ): MaybePromise<OutgoingRecord> {
    const headers = new LazyHeaders(record.headers);
    const key = this.serializePart('key', record, serializers, headers);

    if (key instanceof Promise) {
      // The value is read now all the same, since the caller is free to change it once `send` returns.
      const value = (async () => this.serializePart('value', record, serializers, headers))();
      return Promise.all([key, value]).then((both) => this.measure(...both, headers.toPairs(), timestamp));
    }

    const value = this.serializePart('value', record, serializers, headers);

    return value instanceof Promise
      ? value.then((payload) => this.measure(key, payload, headers.toPairs(), timestamp))
      : this.measure(key, value, headers.toPairs(), timestamp);
  }

  private serializePart(
    part: Part,
    record: AnyRecord,
    serializers: Serializers,
    headers: LazyHeaders,
  ): MaybePromise<Payload> {
    const data = record[part] ?? null;
    const serializer = serializers[part];
    if (data === null || !serializer) return toPayload(part, data);

    const fail = (cause: unknown): never => {
      const message = `Could not serialize the ${part} for ${record.topic}: ${messageOf(cause)}`;
      throw new KafkaError('SERIALIZATION_FAILED', message, { retriable: isRetriable(cause), cause });
    };

    try {
      const context = new SerializerContext(record.topic, part === 'key', headers);
      const payload = toOwnPromise(serializer.serialize(data, context));
      return payload instanceof Promise
        ? payload.then(checkSerialized).catch(fail)
        : checkSerialized(payload);
    } catch (cause) {
      return fail(cause);
    }
  }

  private measure(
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

/** The same record, safe from later changes to the caller's buffers. */
export function detach({ key, value, headers, timestamp }: OutgoingRecord): OutgoingRecord {
  const copy = (payload: Payload): Payload => (isBytes(payload) ? Buffer.from(payload) : payload);
  const pairs = headers.map(([name, bytes]) => [name, copy(bytes)] as const);

  return new OutgoingRecord(copy(key), copy(value), pairs, timestamp);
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
