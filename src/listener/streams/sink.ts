import type { Payload } from '../../protocol/records/batch-writer.js';
import { RecordHeaders } from '../../protocol/records/headers.js';
import { string } from '../../serde/primitives.js';
import type { Deserializer, Serializer } from '../../serde/serde.js';
import type { MaybePromise } from '../../support/async.js';
import { requireSync } from '../../support/callbacks.js';
import { Output } from '../output/output.js';
import { serialize, defaultSerializerFor } from '../output/serialize.js';
import { andThen, type Step, type StreamRecord } from './pipeline.js';

/** Spring's type headers. They describe the consumed bytes, and the sink's serde writes its own. */
const TYPE_HEADER = /^__(Key_)?(Content|Key)?TypeId__$/;

/** How a sink serializes either keys or values. */
interface PartWriter {
  readonly serializer: Serializer<unknown>;
  /** Whether a key or value that no step has replaced is sent as its original bytes. */
  readonly keepsBytes?: boolean;
}

export type SinkWriters = Record<'key' | 'value', PartWriter>;

/**
 * Streams deserialize as strings by default. Bytes that are not valid UTF-8 would not survive that round trip, so
 * unchanged strings are sent as their original bytes.
 */
export function defaultWriterFor(read: Deserializer<unknown> | undefined): PartWriter {
  return { serializer: defaultSerializerFor(read), keepsBytes: read === undefined || read === string };
}

/** Returns the step for `to()`. It serializes immediately, because later steps may modify the objects. */
export function sinkStep(topicOf: (record: StreamRecord) => string, writers: SinkWriters): Step {
  return (record, outputs) => {
    const topic = requireSync('The function given to to()', topicOf(record));
    const headers = new RecordHeaders(
      [...record.headers].filter((header) => !isStaleTypeHeader(header, record)),
    );
    const timestamp = record.timestamp < 0 ? undefined : record.timestamp;

    const write = (part: 'key' | 'value'): MaybePromise<Payload> =>
      writers[part].keepsBytes && record[part] === record.source[part]
        ? record.raw[part]
        : serialize(writers[part].serializer, record[part], { topic, headers, isKey: part === 'key' });

    return andThen(write('key'), (key) =>
      andThen(write('value'), (value) => {
        outputs.push(
          new Output({
            kind: 'result',
            topic,
            key,
            value,
            headers,
            timestamp,
            original: record,
            source: record.source,
          }),
        );
      }),
    );
  };
}

/** A type header from the source record no longer applies once the key or value that it describes has been replaced. */
function isStaleTypeHeader(
  [name, bytes]: [string, Buffer | null],
  { key, value, source }: StreamRecord,
): boolean {
  if (!TYPE_HEADER.test(name) || !source.headers.getAll(name).includes(bytes)) return false;
  return name.startsWith('__Key_') ? key !== source.key : value !== source.value;
}
