import type { Consumer } from '../../client/consumer/consumer.js';
import type { Kafka } from '../../client/kafka.js';
import type { CallOptions } from '../../client/common/options.js';
import { labelOf, type TopicPartitionOffset } from '../../client/common/topic-partition.js';
import { KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { requireSync } from '../../support/callbacks.js';
import { abortable, DeadlineTimer, ignore, onAbort } from '../../support/async.js';
import { aFunction, aSignal, aString, checkOptions, required, type Rules } from '../../support/options.js';
import { OutputStage } from '../output/output-stage.js';
import { Output } from '../output/output.js';
import { sourceOf, withoutFailureHeaders } from '../records/failure-headers.js';
import { describeRecord } from '../records/describe-record.js';

/** The options of `replayDeadLetters`. */
export interface ReplayOptions extends CallOptions {
  /** The dead-letter topic. */
  topic: string;
  /** The topic to send the records to. By default, each goes back to the topic and partition in which it failed. */
  to?: string;
  /** Replays only the records for which it returns true. */
  filter?: (record: ConsumerRecord) => boolean;
  /**
   * The group whose committed offsets record the progress of replays. Filtered records are committed too. The default
   * is `<topic>-replay`.
   */
  groupId?: string;
}

const RULES: Rules<ReplayOptions> = {
  topic: required(aString),
  to: aString,
  filter: aFunction,
  groupId: aString,
  signal: aSignal,
};

/** The counters of a replay. */
export interface ReplayProgress {
  /** The number of records that the broker has acknowledged. */
  sent: number;
  /** The number of sent records whose offsets are committed, so that the next replay skips them. */
  committed: number;
}

/** After an abort, the current batch has this long to be written and committed, so that it is not replayed twice. */
const ABORT_GRACE_MS = 2000;

/**
 * A partition may end in transaction markers, which advance the position without yielding a batch. The end is therefore
 * polled for.
 */
const END_CHECK_INTERVAL_MS = 50;

/**
 * Sends dead letters back to be processed again, with their original bytes and without the failure headers. It stops at
 * the end offsets that the topic had when it was called, so records that fail again are not replayed a second time.
 * Resolves with the number of records sent.
 *
 * @example
 * ```ts
 * const count = await replayDeadLetters(kafka, { topic: 'orders-dlt' });
 * console.log(`Replayed ${count} records`);
 * ```
 */
export function replayDeadLetters(kafka: Kafka, options: ReplayOptions): Promise<number> {
  return replayWithProgress(kafka, options, { sent: 0, committed: 0 });
}

/** Like `replayDeadLetters`, but updates `progress`, so that the CLI can report it even after a failure. */
export async function replayWithProgress(
  kafka: Kafka,
  options: ReplayOptions,
  progress: ReplayProgress,
): Promise<number> {
  checkOptions('replayDeadLetters()', options, RULES);

  const { topic, to, filter = () => true, groupId = `${topic}-replay`, signal } = options;
  const ends = await fetchEndOffsets(kafka, topic, signal);
  const endOf = new Map(ends.map((end) => [labelOf(end), end.offset]));

  const stage = new OutputStage(kafka, {}, 'replayDeadLetters()');
  const graceExpired = new AbortController();
  const graceTimer = new DeadlineTimer(() => (graceExpired.abort(signal!.reason), void stage.close()));
  const stopListening = onAbort(signal, () => graceTimer.setNoLaterThan(performance.now() + ABORT_GRACE_MS));
  const topicPartitions = ends.map(({ partition }) => ({ topic, partition }));
  const consumer = kafka.consumer({
    groupId,
    topicPartitions,
    autoOffsetReset: 'earliest',
    enableAutoCommit: false,
  });
  const close = (): Promise<void> => consumer.close(graceExpired.signal.aborted ? { timeoutMs: 0 } : {});
  let isBusy = false;
  let lastCommit: Promise<void> | undefined;

  // The last commit includes the transaction markers after the last record, which would otherwise show as lag.
  const stopIfDone = (): void => {
    if (isBusy || lastCommit) return;
    if (signal?.aborted) return void consumer.close();
    if (!hasReached(consumer, ends)) return;

    lastCommit = abortable(consumer.commit(ends), graceExpired.signal).finally(close);
    lastCommit.catch(ignore);
  };

  const timer = setInterval(stopIfDone, END_CHECK_INTERVAL_MS);

  try {
    for await (const batch of consumer.batches()) {
      if (lastCommit) break;
      isBusy = true;

      const records = batch.filter((record) => record.offset < endOf.get(labelOf(record))!);
      const wanted = records.filter((record) =>
        requireSync('The filter of replayDeadLetters()', filter(record)),
      );
      const outputs = wanted.map((record) => toOutput(record, to));

      await stage.write(outputs);

      const unwritten = outputs.filter(({ isPending }) => isPending);
      const done = offsetsAfterDone(records, new Set(unwritten.map(({ record }) => record.source)));
      const isCommitted = ({ partition, offset }: ConsumerRecord): boolean =>
        offset < (done.get(partition)?.offset ?? 0n);

      progress.sent += outputs.length - unwritten.length;
      await abortable(consumer.commit([...done.values()]), graceExpired.signal);
      progress.committed += wanted.filter(isCommitted).length;

      if (unwritten.length > 0) throw signal?.aborted ? signal.reason : failureOf(unwritten, kafka);

      isBusy = false;
      stopIfDone();
    }

    await lastCommit;
  } finally {
    clearInterval(timer);
    stopListening();
    graceTimer.cancel();
    await Promise.all([close(), stage.close()]);
  }

  signal?.throwIfAborted();
  return progress.sent;
}

async function fetchEndOffsets(
  kafka: Kafka,
  topic: string,
  signal: AbortSignal | undefined,
): Promise<TopicPartitionOffset[]> {
  await kafka.admin.describeTopics([topic], { signal });
  const consumer = kafka.consumer({ topicPartitions: [{ topic, offset: 'end' }] });

  try {
    await consumer.start({ signal });
    return consumer
      .assignment()
      .map((partition) => ({ ...partition, offset: consumer.position(partition)! }));
  } finally {
    await consumer.close();
  }
}

function hasReached(consumer: Consumer, ends: readonly TopicPartitionOffset[]): boolean {
  return (
    consumer.assignment().length > 0 && ends.every((end) => (consumer.position(end) ?? -1n) >= end.offset)
  );
}

/**
 * Returns the offset to commit for each partition: just after the leading records that were written or filtered out.
 */
function offsetsAfterDone(
  records: readonly ConsumerRecord[],
  unwritten: ReadonlySet<unknown>,
): Map<number, TopicPartitionOffset> {
  const offsets = new Map<number, TopicPartitionOffset>();
  const stopped = new Set<number>();

  for (const record of records) {
    const { topic, partition, offset } = record;

    if (unwritten.has(record)) stopped.add(partition);
    if (!stopped.has(partition)) offsets.set(partition, { topic, partition, offset: offset + 1n });
  }

  return offsets;
}

/** Returns the send's own error. That does not identify the dead letter, so this logs which one it was. */
function failureOf(unwritten: readonly Output[], kafka: Kafka): KafkaError | undefined {
  const { record, failure } =
    unwritten.find((it) => it.failure && it.failure.cause !== 'earlier-record') ?? unwritten[0]!;

  kafka.cluster.log.warn(
    `The replay stops at ${describeRecord(record.source!)}, which was not written to ${record.topic}.`,
  );
  return failure?.error;
}

function toOutput(record: ConsumerRecord, to: string | undefined): Output {
  const { key, value } = record;
  const target = to === undefined ? sourceOf(record.headers) : { topic: to };

  if (target)
    return new Output({
      kind: 'replay',
      ...target,
      key,
      value,
      headers: withoutFailureHeaders(record),
      source: record,
    });

  const message = `The record at ${describeRecord(record)} does not say where it failed. Give the option "to", or filter it out.`;
  throw new KafkaError('NOT_A_DEAD_LETTER', message);
}
