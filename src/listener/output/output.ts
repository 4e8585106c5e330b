import type { Payload } from '../../protocol/records/batch-writer.js';
import { withSerializers, type Serializers } from '../../client/producer/record-encoder.js';
import { causedBy } from '../../client/producer/send-events.js';
import type { Partitioner, ProducerRecord } from '../../client/producer/types.js';
import type { KafkaError } from '../../support/errors.js';
import { toBuffer, type RecordHeaders } from '../../protocol/records/headers.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { TopicSpec } from './topic-spec.js';

export interface KeyAndValue {
  readonly key: unknown;
  readonly value: unknown;
}

/** An already serialized record for the `OutputStage` to write. */
export interface OutputRecord {
  /**
   * - `'result'`: the result of a handler or a stream, for a topic that the application chose.
   * - `'reply'` and `'error-reply'`: for the address that a request names, which may not exist.
   * - `'retry'`, `'dead-letter'` and `'replay'`: a consumed record, forwarded with its original bytes.
   */
  readonly kind: 'result' | 'reply' | 'error-reply' | 'retry' | 'dead-letter' | 'replay';
  readonly topic: string;
  /** A forwarded record uses this partition only if the topic has it. */
  readonly partition?: number | undefined;
  readonly key: Payload;
  readonly value: Payload;
  readonly headers: RecordHeaders;
  readonly timestamp?: number | undefined;
  /** The key and value before serialization. Without them, the application's partitioner is not called. */
  readonly original?: KeyAndValue;
  /** The consumed record that this one results from. Its trace is continued. */
  readonly source: ConsumerRecord<unknown, unknown> | undefined;
  /** How to create the topic if it is missing. */
  readonly topicSpec?: TopicSpec | undefined;
  /** For a retry topic: the longest time that records wait in it, which its retention must exceed. */
  readonly longestWaitMs?: number;
}

/** Why an output was not written. */
export interface WriteFailure {
  /**
   * - `'record'`: the record is at fault, and would fail on a healthy cluster too.
   * - `'infrastructure'`: any record would fail, as in an outage or for a missing topic.
   * - `'resolved'`: the `OutputStage` has removed the cause, so the write can be retried immediately.
   * - `'earlier-record'`: it was not sent, because an earlier record for its partition failed.
   */
  readonly cause: 'record' | 'infrastructure' | 'resolved' | 'earlier-record';
  readonly error: KafkaError;
}

const AS_BYTES: Serializers = {};
const ORIGINAL = Symbol('original');

/**
 * A record that a listener writes, with the state of the write. It must be durable before the consumed record that it
 * results from is finished.
 */
export class Output {
  /** `'dropped'` is for a reply that cannot be delivered to the address in its request. */
  state: 'unwritten' | 'written' | 'dropped' = 'unwritten';
  /** Why the latest write failed, if it did. */
  failure: WriteFailure | undefined = undefined;
  /**
   * Prevents concurrent writes of one output. The entries of a batch may share an output, and then continue as separate
   * jobs.
   */
  writeInFlight: Promise<void> | undefined = undefined;
  /**
   * Set once a forwarded record has been rejected as too large. It is then sent with the producer for oversized
   * records.
   */
  isOversized = false;

  constructor(public record: OutputRecord) {}

  get isPending(): boolean {
    return this.state === 'unwritten';
  }

  /** Whether the latest write failed for a cause that the `OutputStage` has since resolved. */
  get isResolved(): boolean {
    return this.failure?.cause === 'resolved';
  }

  get isReply(): boolean {
    return this.record.kind === 'reply' || this.record.kind === 'error-reply';
  }

  get isForwarded(): boolean {
    return this.record.kind !== 'result' && !this.isReply;
  }

  /** Marks the output as unwritten again, after its transaction has aborted. */
  undoWrite(): void {
    if (this.state === 'written') this.state = 'unwritten';
  }

  /**
   * Whether this output duplicates one from an earlier attempt. Any two replies count as duplicates, because a request
   * gets only one reply.
   */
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

/**
 * Wraps the application's partitioner so that it receives keys and values before serialization, as it does from a
 * template. Outputs reach their producer already serialized.
 */
export function withOriginalKeyAndValue(
  partitioner: Partitioner<unknown, unknown>,
): Partitioner<unknown, unknown> {
  return (record: ProducerRecord<unknown, unknown> & { [ORIGINAL]?: KeyAndValue | null }, context) => {
    const { [ORIGINAL]: original, ...rest } = record;

    // Not an output: the handler sent this record itself through `context.tx`.
    if (original === undefined) return partitioner(record, context);
    return original ? partitioner({ ...rest, key: original.key, value: original.value }, context) : undefined;
  };
}

function isSamePayload(a: Payload, b: Payload): boolean {
  return a === b || (a !== null && b !== null && toBuffer(a)!.equals(toBuffer(b)!));
}
