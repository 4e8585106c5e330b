import type { Consumer } from '../../client/consumer/consumer.js';
import type { Kafka } from '../../client/kafka.js';
import type { TopicPartition } from '../../client/common/topic-partition.js';
import { closedError, ConfigError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { abortable, ignore } from '../../support/async.js';
import { CORRELATION_ID } from './reply-headers.js';

/** A request that is waiting for its reply. */
export interface PendingRequest {
  resolve(reply: ConsumerRecord): void;
  reject(error: unknown): void;
}

/**
 * Consumes the reply topic of a `ReplyingTemplate` from its end, and matches replies to requests by correlation id.
 *
 * It uses no consumer group. Every instance therefore reads every reply and ignores those of other instances, and no
 * rebalance can take a partition away while a request is pending.
 */
export class ReplyConsumer {
  /** Resolves once the start offsets are known, so that any reply written from then on will be read. */
  readonly ready: Promise<void>;
  isReady = false;

  private readonly consumer: Consumer;
  /** Keyed by correlation id, in hex. */
  private readonly pendingRequests = new Map<string, PendingRequest>();
  private readonly lifetime = new AbortController();
  private hasPartitions = false;

  constructor(
    private readonly kafka: Kafka,
    private readonly source: { readonly topic: string; readonly partition: number | undefined },
  ) {
    this.consumer = kafka.consumer({
      topicPartitions: [{ ...source, offset: 'end' }],
      // If the position is out of range, reading and ignoring old replies is better than missing one.
      autoOffsetReset: 'earliest',
      allowAutoCreateTopics: false,
      onPartitionsAssigned: (partitions) => this.onAssigned(partitions),
    });

    this.ready = abortable(this.open(), this.lifetime.signal);
    this.ready
      .then(() => this.read())
      .then(
        () => this.closeWith(closedError('replying template')),
        (error: unknown) => this.closeWith(error),
      )
      .catch(ignore);
  }

  get isOpen(): boolean {
    return !this.lifetime.signal.aborted;
  }

  /** Registers a request. Returns a function that unregisters it. */
  register(correlationId: Buffer, request: PendingRequest): () => void {
    const key = correlationId.toString('hex');

    this.pendingRequests.set(key, request);
    return () => this.pendingRequests.delete(key);
  }

  /** Called when a reply is late, since it may be in a partition that was just added to the topic. */
  refreshMetadata(): void {
    if (this.isOpen && this.source.partition === undefined) this.kafka.cluster.metadata.invalidate();
  }

  close(): Promise<void> {
    return this.closeWith(closedError('replying template'));
  }

  private async open(): Promise<void> {
    const { topic, partition = 0 } = this.source;
    const { signal } = this.lifetime;

    // Fail if the topic is missing. The consumer would wait for it, and meanwhile count as started with no partitions.
    const [description] = await this.kafka.admin.describeTopics([topic], { signal });
    const count = description!.partitions.length;

    if (partition >= count)
      throw new ConfigError(`replyPartition is ${partition}, but ${topic} has ${count}, numbered from 0.`);

    await this.consumer.start({ signal });
    this.isReady = true;
  }

  /** Partitions that are added later may already hold replies, so they are read from the beginning. */
  private onAssigned(partitions: readonly TopicPartition[]): void {
    if (this.hasPartitions)
      for (const partition of partitions) this.consumer.seek({ ...partition, offset: 'beginning' });
    this.hasPartitions = true;
  }

  private async read(): Promise<void> {
    for await (const reply of this.consumer) {
      const correlationId = reply.headers.get(CORRELATION_ID);
      if (correlationId) this.pendingRequests.get(correlationId.toString('hex'))?.resolve(reply);
    }
  }

  private async closeWith(reason: unknown): Promise<void> {
    this.lifetime.abort(reason);

    for (const request of this.pendingRequests.values()) request.reject(reason);
    await this.consumer.close();
  }
}
