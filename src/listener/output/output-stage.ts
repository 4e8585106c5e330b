import type { Kafka } from '../../client/kafka.js';
import { SendAllError, SendError } from '../../client/producer/errors.js';
import type { RecordSender } from '../../client/producer/record-sender.js';
import type { Transaction } from '../../client/producer/transaction.js';
import { closedError, hasCode, toKafkaError, type KafkaError } from '../../support/errors.js';
import { createLifetime } from '../../support/async.js';
import { withoutStackTraces } from '../records/failure-headers.js';
import { describeRecord } from '../records/describe-record.js';
import type { ProducerDefaults } from '../options/listener-options.js';
import { isRecordError, isTooLarge, isBadReplyAddress } from './write-errors.js';
import { OutputProducers } from './output-producers.js';
import { OutputTopics } from './output-topics.js';
import type { Output, WriteFailure } from './output.js';
import { WriteMonitor } from './write-monitor.js';

type AnySender = RecordSender<unknown, unknown>;

/** Consecutive outputs that use the same producer or transaction, with the partition of each. */
interface SendGroup {
  readonly sender: AnySender;
  readonly outputs: Output[];
  readonly partitions: (number | undefined)[];
}

/**
 * Writes all of a listener's outputs: results, replies, stream outputs, retries and dead letters. They share its
 * producers, its classification of errors and its shutdown.
 */
export class OutputStage {
  readonly topics: OutputTopics;
  readonly producers: OutputProducers;
  readonly monitor: WriteMonitor;

  private readonly lifetime = createLifetime();

  /** `owner` is the name used in messages, such as `Listener "billing"`. */
  constructor(
    private readonly kafka: Kafka,
    defaults: ProducerDefaults,
    private readonly owner: string,
  ) {
    this.topics = new OutputTopics(kafka, this.lifetime.signal);
    this.producers = new OutputProducers(kafka, defaults);
    this.monitor = new WriteMonitor(owner, this.topics);
  }

  /**
   * Writes the pending outputs. Never rejects: the result is in each output's `state` and `failure`. No output is
   * written after an earlier one for its partition has failed, so the rest can be retried in the same order.
   */
  async write(outputs: readonly Output[], tx?: Transaction<unknown, unknown>): Promise<void> {
    for (const output of outputs) while (output.writeInFlight) await output.writeInFlight;

    const pending = outputs.filter(({ isPending }) => isPending);
    const writing = this.writeInOrder(pending, tx).then(() => {
      for (const output of pending) output.writeInFlight = undefined;
    });

    for (const output of pending) output.writeInFlight = writing;
    await writing;
  }

  /** Closes the producers. Writes that are in flight fail. */
  async close(): Promise<void> {
    this.lifetime.abort(closedError('listener'));
    this.monitor.stop();
    await this.producers.close();
  }

  private async writeInOrder(outputs: readonly Output[], tx: AnySender | undefined): Promise<void> {
    for (const output of outputs) output.failure = undefined;

    // A dead letter may be the last copy of its record, so spend a request on checking that its topic still exists.
    for (const { record } of outputs) if (record.kind === 'dead-letter') this.topics.invalidate(record.topic);

    for (const group of await this.groupBySender(outputs, tx)) {
      await this.send(group, tx !== undefined);
      if (group.outputs.some(({ isPending }) => isPending)) break;
    }

    // Retry at once if the cause of a failure was resolved. A failed send aborts a transaction, so in that case the
    // caller has to begin a new one.
    const rest = outputs.filter(({ isPending }) => isPending);
    if (!tx && rest.length > 0 && outputs.some(({ isResolved }) => isResolved))
      await this.writeInOrder(rest, tx);
  }

  /** Looks up partitions and groups the outputs. Stops at the first output that cannot be sent. */
  private async groupBySender(outputs: readonly Output[], tx: AnySender | undefined): Promise<SendGroup[]> {
    const groups: SendGroup[] = [];

    for (const output of outputs) {
      try {
        const partition = output.record.kind === 'result' ? undefined : await this.lookUpPartition(output);
        const sender = tx ?? this.producers.producerFor(output);
        if (groups.at(-1)?.sender !== sender) groups.push({ sender, outputs: [], partitions: [] });

        groups.at(-1)!.outputs.push(output);
        groups.at(-1)!.partitions.push(partition);
      } catch (error) {
        this.onFailure(output, toKafkaError(error), false);
        if (output.isPending) break;
      }
    }

    return groups;
  }

  private lookUpPartition({ record }: Output): Promise<number | undefined> {
    return this.monitor.watch(
      { action: `look up ${record.topic}`, outputs: [] },
      this.topics.partitionFor(record),
    );
  }

  private async send({ sender, outputs, partitions }: SendGroup, isTransactional: boolean): Promise<void> {
    const canDisableIdempotence = !isTransactional && this.producers.isIdempotentByDefault;
    const records = outputs.map((output, index) => output.toProducerRecord(partitions[index]));
    const write = { action: `write to ${outputs[0]!.record.topic}`, outputs, sender };
    const errors = new Map<Output, KafkaError>();

    try {
      await this.monitor.watch(write, sender.sendAll(records));
    } catch (error) {
      if (error instanceof SendAllError)
        for (const it of error.failures) errors.set(outputs[it.index]!, it.error);
      else for (const output of outputs) errors.set(output, toKafkaError(error));
    }

    for (const output of outputs) {
      const error = errors.get(output);

      if (error) this.onFailure(output, error, canDisableIdempotence);
      else output.state = 'written';
    }
  }

  private onFailure(output: Output, error: KafkaError, canDisableIdempotence: boolean): void {
    output.failure = { cause: this.classify(output, error, canDisableIdempotence), error };
    if (output.failure.cause !== 'earlier-record') this.topics.invalidate(output.record.topic);
  }

  private classify(output: Output, error: KafkaError, canDisableIdempotence: boolean): WriteFailure['cause'] {
    if (error.cause instanceof SendError) return 'earlier-record';

    if (canDisableIdempotence && hasCode(error, 'CLUSTER_AUTHORIZATION_FAILED')) {
      this.producers.disableIdempotence();
      return 'resolved';
    }

    if (output.isForwarded && isTooLarge(error) && shrink(output)) return 'resolved';

    // The requester chooses the reply address, and a bad one must not block other requests.
    const isUndeliverable =
      isBadReplyAddress(error) || (output.record.kind === 'error-reply' && isRecordError(error));

    if (output.isReply && isUndeliverable) {
      this.dropReply(output, error);
      return 'resolved';
    }

    return isRecordError(error) ? 'record' : 'infrastructure';
  }

  private dropReply(reply: Output, reason: KafkaError): void {
    const request = describeRecord(reply.record.source!);

    reply.state = 'dropped';
    this.kafka.cluster.log.warn(
      `${this.owner}: the request at ${request} cannot be answered: ${reason.message}`,
      `${this.owner} replies`,
    );
  }
}

/**
 * Takes the next step to make a forwarded record fit: first compression, then removing stack traces. Returns false if
 * no step is left.
 */
function shrink(output: Output): boolean {
  if (!output.isOversized) return (output.isOversized = true);

  const { record } = output;
  output.record = { ...record, headers: withoutStackTraces(record.headers) };
  return output.record.headers.size < record.headers.size;
}
