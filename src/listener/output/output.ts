import type { Payload } from '../../protocol/records/batch-writer.js';
import { withSerializers, type Serializers } from '../../client/producer/record-encoder.js';
import { causedBy } from '../../client/producer/sending.js';
import type { Partitioner, ProducerRecord } from '../../client/producer/types.js';
import type { KafkaError } from '../../support/errors.js';
import { toBuffer, type RecordHeaders } from '../../protocol/records/headers.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { TopicSpec } from './topic-spec.js';

export interface KeyAndValue {
  readonly key: unknown;
  readonly value: unknown;
}

/** A record for the output stage, serialized already. */
export interface OutputRecord {
  /**
   * - `'result'`: of a handler or a pipeline, to a topic that the application chose.
   * - `'reply'` and `'error-reply'`: to the address that a request names, which may lead nowhere.
   * - `'retry'`, `'dead-letter'` and `'replay'`: a record that was read, with its bytes as they came.
   */
  readonly kind: 'result' | 'reply' | 'error-reply' | 'retry' | 'dead-letter' | 'replay';
  readonly topic: string;
  /** A forwarded record keeps it only if the topic has such a partition. */
  readonly partition?: number | undefined;
  readonly key: Payload;
  readonly value: Payload;
  readonly headers: RecordHeaders;
  readonly timestamp?: number | undefined;
  /** As they were before their serdes. Without them, the application's partitioner is not asked. */
  readonly original?: KeyAndValue;
  /** The record whose trace it carries on. */
  readonly source: ConsumerRecord<unknown, unknown> | undefined;
  /** How to create the topic if it is missing. */
  readonly topicSpec?: TopicSpec | undefined;
}

/** Why an output was not written. */
export interface WriteFailure {
  /**
   * - `'record'`: the record is at fault, and would fail on a healthy cluster too.
   * - `'infrastructure'`: any record would fail, as in an outage or for a missing topic.
   * - `'resolved'`: the output stage has dealt with the cause, so the write can be repeated at once.
   * - `'earlier-record'`: it was held back behind another record that failed.
   */
  readonly cause: 'record' | 'infrastructure' | 'resolved' | 'earlier-record';
  readonly error: KafkaError;
}

const AS_BYTES: Serializers = {};
const ORIGINAL = Symbol('original');

/** A record that has to be durable before the record that it came from is finished. */
export class Output {
  /** `'dropped'` is for a reply whose requester cannot be reached. */
  state: 'unwritten' | 'written' | 'dropped' = 'unwritten';
  /** Set by the latest write that left it unwritten. */
  failure: WriteFailure | undefined = undefined;
  /** The write that is under way. The records of a batch may share an output, and go on as separate jobs. */
  writeInFlight: Promise<void> | undefined = undefined;
  /** Set once a forwarded record has proved too large for the usual producer. */
  isOversized = false;

  constructor(public record: OutputRecord) {}

  get isPending(): boolean {
    return this.state === 'unwritten';
  }

  /** Whether its latest write failed for a cause that the output stage has dealt with. */
  get isResolved(): boolean {
    return this.failure?.cause === 'resolved';
  }

  get isReply(): boolean {
    return this.record.kind === 'reply' || this.record.kind === 'error-reply';
  }

  get isForwarded(): boolean {
    return this.record.kind !== 'result' && !this.isReply;
  }

  /** For a transaction that has aborted. */
  undoWrite(): void {
    if (this.state === 'written') this.state = 'unwritten';
  }

  /** Whether writing both would be a duplicate. A request gets one reply, whatever a later attempt makes of it. */
  duplicates(earlier: Output): boolean {
    if (this.isReply || earlier.isReply) return this.isReply && earlier.isReply;

    const [a, b] = [this.record, earlier.record];
    return a.topic === b.topic && isSamePayload(a.value, b.value) && isSamePayload(a.key, b.key);
  }

  toProducerRecord(partition: number | undefined): ProducerRecord<never, never> {
    const { topic, key, value, headers, timestamp, original, source } = this.record;
    const record = { topic, partition, key, value, headers, timestamp, [ORIGINAL]: original ?? null };

    return withSerializers(AS_BYTES, causedBy(source, record));
  }
}

/** Outputs reach their producer as bytes, while the application's partitioner expects keys and values as a template has them. */
export function withOriginalKeyAndValue(
  partitioner: Partitioner<unknown, unknown>,
): Partitioner<unknown, unknown> {
  return (record: ProducerRecord<unknown, unknown> & { [ORIGINAL]?: KeyAndValue | null }, context) => {
    const { [ORIGINAL]: original, ...rest } = record;

    // What a handler sends through its transaction is no output.
    if (original === undefined) return partitioner(record, context);
    return original ? partitioner({ ...rest, key: original.key, value: original.value }, context) : undefined;
  };
}

function isSamePayload(a: Payload, b: Payload): boolean {
  return a === b || (a !== null && b !== null && toBuffer(a)!.equals(toBuffer(b)!));
}
