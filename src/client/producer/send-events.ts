/** Publishes the start and end of each send to the diagnostics channels. */
import { toBuffer, toHeaderPairs, type HeaderPair } from '../../protocol/records/headers.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { channels } from '../../support/channels.js';
import type { RecordReference, SendEvent } from '../../support/diagnostic-events.js';
import { addToJsonToClass, withToJson } from '../../support/to-json.js';
import { LazyRecordReference } from '../common/processing-event.js';
import type { RecordAccumulator } from './record-accumulator.js';
import type { BatchPosition } from './backlog.js';
import { ProducerBatch } from './producer-batch.js';
import { SendError } from './errors.js';
import { INTERNAL, withInternalOptions, type AnyProducerRecord } from './read-record.js';
import type { RecordMetadata } from './types.js';

export function isSendingObserved(): boolean {
  return channels.sendStart.hasSubscribers || channels.sendEnd.hasSubscribers;
}

/** Marks a record as caused by a consumed record, so that its send continues that record's trace. */
export function causedBy<Record extends AnyProducerRecord>(
  cause: ConsumerRecord<unknown, unknown> | undefined,
  record: Record,
): Record {
  return cause && isSendingObserved()
    ? withInternalOptions(record, { cause: withToJson(new LazyRecordReference(cause)) })
    : record;
}

/**
 * Like `RecordAccumulator.add`, but publishes the send's events. The start event is published synchronously, in the
 * caller's async context, however long the record then waits.
 */
export function addObserved(
  accumulator: RecordAccumulator,
  record: AnyProducerRecord,
  now: number,
  signal: AbortSignal | undefined,
): ProducerBatch | Promise<BatchPosition> {
  const event = new ObservedSend(accumulator.settings.clientId, record);
  const end = (result: RecordMetadata | SendError): void => event.end(result);
  const watch = ({ batch, index }: BatchPosition): void =>
    void batch.settled.then(() => end(batch.resultOf(index)));

  channels.sendStart.publish(event);

  try {
    // A spread is many times slower here.
    const content = Object.assign({}, record, { headers: event.headers() });
    const added = accumulator.add(record, now, signal, content);

    if (added instanceof ProducerBatch) watch({ batch: added, index: added.count - 1 });
    else added.then(watch, end);

    return added;
  } catch (error) {
    end(error as SendError);
    throw error;
  }
}

/** The event for one send. It holds a copy of the record's headers, which subscribers may change before the write. */
class ObservedSend implements SendEvent {
  static {
    addToJsonToClass(this);
  }

  readonly topic: string;
  readonly isTombstone: boolean;
  readonly cause: RecordReference | undefined;
  durationMs?: number;
  partition?: number;
  offset?: bigint;
  error?: SendError;

  readonly #startedAt = performance.now();
  #headers: HeaderPair[] = [];
  #headerError: { readonly error: unknown } | undefined;

  constructor(
    readonly clientId: string,
    record: AnyProducerRecord,
  ) {
    this.topic = record.topic;
    this.isTombstone = record.value === null;
    this.cause = record[INTERNAL]?.cause;

    try {
      if (record.headers != null) this.#headers = toHeaderPairs(record.headers);
    } catch (error) {
      this.#headerError = { error };
    }
  }

  getHeader(name: string): string | undefined {
    return toBuffer(this.#headers.findLast((header) => header[0] === name)?.[1] ?? null)?.toString();
  }

  setHeader(name: string, value: string | undefined): void {
    const added = toHeaderPairs([[name, value]]);
    this.#headers = [...this.#headers.filter((header) => header[0] !== name), ...added];
  }

  /**
   * Invalid headers throw only when the encoder reads them, so that the send fails just as it would without
   * subscribers.
   */
  *headers(): Generator<HeaderPair> {
    if (this.#headerError) throw this.#headerError.error;
    yield* this.#headers;
  }

  end(result: RecordMetadata | SendError): void {
    this.durationMs = performance.now() - this.#startedAt;

    if (result instanceof SendError) this.error = result;
    else ({ partition: this.partition, offset: this.offset } = result);

    channels.sendEnd.publish(this);
  }
}
