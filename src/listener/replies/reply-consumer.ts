import type { Consumer } from '../../client/consumer/consumer.js';
import type { Kafka } from '../../client/kafka.js';
import type { TopicPartition } from '../../client/common/topic-partition.js';
import { closedError, ConfigError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { abortable, ignore } from '../../support/async.js';
import { CORRELATION_ID } from './reply-headers.js';

export interface PendingRequest {
  resolve(reply: ConsumerRecord): void;
  reject(error: unknown): void;
}

/**
 * Reads a reply topic from its end, without a group. Every instance so sees every reply and keeps its own,
 * and no rebalance can take a partition from under an open request.
 */
export class ReplyConsumer {
  /** Resolves once a reply that is written from now on will be seen. */
  readonly ready: Promise<void>;
  isReady = false;

  private readonly consumer: Consumer;
  /** By correlation id, in hex. */
  private readonly pendingRequests = new Map<string, PendingRequest>();
  private readonly lifetime = new AbortController();
  private hasPartitions = false;

  constructor(
    private readonly kafka: Kafka,
    private readonly source: { readonly topic: string; readonly partition: number | undefined },
  ) {
    this.consumer = kafka.consumer({
      topicPartitions: [{ ...source, offset: 'end' }],
      // A reply that is missed is worse than an old one that is read and dropped.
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

  /** Returns the way to stop waiting. */
  register(correlationId: Buffer, request: PendingRequest): () => void {
    const key = correlationId.toString('hex');

    this.pendingRequests.set(key, request);
    return () => this.pendingRequests.delete(key);
  }

  /** A reply that is overdue may lie in a partition that the topic has gained. */
  refreshMetadata(): void {
    if (this.isOpen && this.source.partition === undefined) this.kafka.cluster.metadata.invalidate();
  }

  close(): Promise<void> {
    return this.closeWith(closedError('replying template'));
  }

  private async open(): Promise<void> {
    const { topic, partition = 0 } = this.source;
    const { signal } = this.lifetime;

    // A consumer would wait for a missing topic, and be ready meanwhile with no partition.
    const [description] = await this.kafka.admin.describeTopics([topic], { signal });
    const count = description!.partitions.length;

    if (partition >= count)
      throw new ConfigError(`replyPartition is ${partition}, but ${topic} has ${count}, numbered from 0.`);

    await this.consumer.start({ signal });
    this.isReady = true;
  }

  /** A partition that comes later may hold replies already. */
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
