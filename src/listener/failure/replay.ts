import type { Consumer } from '../../client/consumer/consumer.js';
import type { Kafka } from '../../client/kafka.js';
import type { CallOptions } from '../../client/options.js';
import { labelOf, type TopicPartitionOffset } from '../../client/topic-partition.js';
import { KafkaError } from '../../errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { atOnce } from '../../support/callbacks.js';
import { ignore, onAbort } from '../../support/async.js';
import { aFunction, aSignal, aString, checkOptions, required, type Rules } from '../../support/options.js';
import { OutputStage } from '../output/output-stage.js';
import { Output } from '../output/output.js';
import { sourceOf, withoutFailureHeaders } from './headers.js';
import { describeRecord } from './reporter.js';

/** The options of `replayDeadLetters`. */
export interface ReplayOptions extends CallOptions {
  /** The dead-letter topic. */
  topic: string;
  /** Where to send the records. By default each goes back to the topic and partition that it failed in. */
  to?: string;
  /** Replays only the records for which it is true. */
  filter?: (record: ConsumerRecord) => boolean;
  /** Remembers how far earlier replays got, past filtered records too. The default is `<topic>-replay`. */
  groupId?: string;
}

const RULES: Rules<ReplayOptions> = {
  topic: required(aString),
  to: aString,
  filter: aFunction,
  groupId: aString,
  signal: aSignal,
};

/** How far a replay has come. */
export interface ReplayProgress {
  /** The records that their topics have acknowledged. */
  sent: number;
  /** Those of them that the next replay passes over. */
  committed: number;
}

/** A partition may end in transaction markers, which move its position without waking the loop. */
const END_CHECK_INTERVAL_MS = 50;

/**
 * Sends dead letters back, with their original bytes and without the headers of their failure. It stops where the
 * topic ended when it was called, so records that fail again are not replayed again. Resolves with their number.
 */
export function replayDeadLetters(kafka: Kafka, options: ReplayOptions): Promise<number> {
  return replayWithProgress(kafka, options, { sent: 0, committed: 0 });
}

/** Counts in `progress`, which still tells how far it came if it fails. */
export async function replayWithProgress(
  kafka: Kafka,
  options: ReplayOptions,
  progress: ReplayProgress,
): Promise<number> {
  checkOptions('replayDeadLetters()', options, RULES);

  const { topic, to, filter = () => true, groupId = `${topic}-replay`, signal } = options;
  const ends = await findEnds(kafka, topic, signal);
  const endOf = new Map(ends.map((end) => [labelOf(end), end.offset]));

  const stage = new OutputStage(kafka, {}, 'replayDeadLetters()');
  const stopListening = onAbort(signal, () => void stage.close());
  const topicPartitions = ends.map(({ partition }) => ({ topic, partition }));
  const consumer = kafka.consumer({
    groupId,
    topicPartitions,
    autoOffsetReset: 'earliest',
    enableAutoCommit: false,
  });
  let isBusy = false;
  let lastCommit: Promise<void> | undefined;

  // The last commit covers the markers behind the last record, which would otherwise show as lag.
  const stopIfDone = (): void => {
    if (isBusy || lastCommit) return;
    if (signal?.aborted) return void consumer.close();
    if (!hasReached(consumer, ends)) return;

    lastCommit = consumer.commit(ends).finally(() => consumer.close());
    lastCommit.catch(ignore);
  };

  const timer = setInterval(stopIfDone, END_CHECK_INTERVAL_MS);

  try {
    for await (const batch of consumer.batches()) {
      if (lastCommit) break;
      isBusy = true;

      const records = batch.filter((record) => record.offset < endOf.get(labelOf(record))!);
      const outputs = records
        .filter((record) => atOnce('The filter of replayDeadLetters()', filter(record)))
        .map((record) => toOutput(record, to));
      const done = new Map(
        records.map(({ partition, offset }) => [partition, { topic, partition, offset: offset + 1n }]),
      );

      const failure = await writeAll(stage, outputs);

      progress.sent += outputs.filter(({ isPending }) => !isPending).length;
      if (failure) throw signal?.aborted ? signal.reason : failure;

      await consumer.commit([...done.values()]);

      progress.committed = progress.sent;
      isBusy = false;
      stopIfDone();
    }

    await lastCommit;
  } finally {
    clearInterval(timer);
    stopListening();
    await Promise.all([consumer.close(), stage.close()]);
  }

  signal?.throwIfAborted();
  return progress.sent;
}

async function findEnds(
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

/** Gives the error that kept some from being written, if there is one. */
async function writeAll(stage: OutputStage, outputs: readonly Output[]): Promise<KafkaError | undefined> {
  await stage.write(outputs);

  const failures = outputs.flatMap(({ isPending, failure }) => (isPending && failure ? [failure] : []));
  return (failures.find(({ cause }) => cause !== 'neighbour') ?? failures[0])?.error;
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
      cause: record,
    });

  const message = `The record at ${describeRecord(record)} does not say where it failed. Give the option "to", or filter it out.`;
  throw new KafkaError('NOT_A_DEAD_LETTER', message);
}
