import type { Payload } from '../../protocol/records/batch-writer.js';
import { RecordHeaders } from '../../protocol/records/headers.js';
import { string } from '../../serde/primitives.js';
import type { Deserializer, Serializer } from '../../serde/serde.js';
import type { MaybePromise } from '../../support/async.js';
import { requireSync } from '../../support/callbacks.js';
import { Output } from '../output/output.js';
import { serialize, defaultSerializerFor } from '../output/serialize.js';
import { andThen, type Step, type StreamRecord } from './pipeline.js';

/** They describe the bytes that were read, and the sink's serde writes its own. */
const TYPE_HEADER = /^__(Key_)?(Content|Key)?TypeId__$/;

/** How a sink writes keys, or values. */
interface PartWriter {
  readonly serializer: Serializer<unknown>;
  /** Whether what no step has replaced goes out as the bytes that came in. */
  readonly keepsBytes?: boolean;
}

export type SinkWriters = Record<'key' | 'value', PartWriter>;

/** Text is what a stream reads if nobody says, and bytes that are not UTF-8 would not survive the way back from it. */
export function defaultWriterFor(read: Deserializer<unknown> | undefined): PartWriter {
  return { serializer: defaultSerializerFor(read), keepsBytes: read === undefined || read === string };
}

/** The step that ends in a topic. It serializes at once, since later steps may change the objects. */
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

/** A type header that came with the source no longer holds once its part of the record has been replaced. */
function isStaleTypeHeader(
  [name, bytes]: [string, Buffer | null],
  { key, value, source }: StreamRecord,
): boolean {
  if (!TYPE_HEADER.test(name) || !source.headers.getAll(name).includes(bytes)) return false;
  return name.startsWith('__Key_') ? key !== source.key : value !== source.value;
}
