import type { KafkaError } from '../../support/errors.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import type { OutgoingRecord } from '../../protocol/records/batch-writer.js';
import { DeadlineTimer, createLifetime, ignore, onAbort, type MaybePromise } from '../../support/async.js';
import type { Log } from '../../support/log.js';
import type { Cluster } from '../cluster/cluster.js';
import type { MetadataWatcher } from '../cluster/metadata.js';
import { ConnectionPool } from '../cluster/pool.js';
import { topicError } from '../cluster/topology.js';
import { DEFAULT_METADATA_MAX_AGE_MS } from '../common/options.js';
import { checkTopicName } from '../common/topic-partition.js';
import { backlogTimeoutError } from './backlog-timeout.js';
import { Backlog, type BatchPosition, type PendingRecord } from './backlog.js';
import type { ProducerBatch } from './producer-batch.js';
import { BufferPool } from './buffer-pool.js';
import { SendError } from './errors.js';
import { isReadyForBatch, KnownTopics, type ProducerTopic } from './known-topics.js';
import type { ProducerSettings } from './options.js';
import type { PartitionQueue, PartitionQueueHost } from './partition-queue.js';
import { topicAndPartitionOnly, readRecord, snapshotRecord, type AnyProducerRecord } from './read-record.js';
import { detach, RecordEncoder } from './record-encoder.js';
import { LeaderRouter } from './leader-router.js';
import type { ProducerSession, ProducerSessionHost } from './session.js';
import { TopicQueues } from './topic-queues.js';
import { PendingLimit } from './pending-limit.js';

/** A topic that is being auto-created is briefly missing, which does not deserve a warning. */
const WARN_AFTER_MS = 2000;

/**
 * The core of a producer. It serializes each record and appends it to the open batch of its `PartitionQueue`, from
 * which a `Sender` takes it. A record that has to wait for metadata, buffer memory or an asynchronous serde goes into
 * its topic's `Backlog` first. The accumulator also enforces `maxBlockMs` and `deliveryTimeoutMs`.
 */
export class RecordAccumulator implements PartitionQueueHost, ProducerSessionHost, MetadataWatcher {
  readonly memory: BufferPool;
  readonly session: ProducerSession;
  readonly log: Log;
  readonly maxAgeMs: number;
  /** See `Producer.failInOrder`. */
  failsInOrder = false;

  private readonly encoder: RecordEncoder;
  private readonly pool: ConnectionPool;
  private readonly router: LeaderRouter;
  private readonly pendingLimit: PendingLimit;
  private readonly knownTopics: KnownTopics;
  private readonly backlogged = new Set<ProducerTopic>();
  private readonly lifetime = createLifetime();
  private readonly expiryTimer = new DeadlineTimer(() => this.expire());
  private stopWatching: (() => void) | undefined;
  private isDrainScheduled = false;
  private closeReason: KafkaError | undefined;

  constructor(
    private readonly cluster: Cluster,
    readonly settings: ProducerSettings,
    createSession: (host: ProducerSessionHost) => ProducerSession,
  ) {
    this.log = cluster.log;
    this.maxAgeMs = settings.metadataMaxAgeMs ?? DEFAULT_METADATA_MAX_AGE_MS;
    this.memory = new BufferPool(settings.bufferMemory);
    this.knownTopics = new KnownTopics(cluster.topology, settings.metadataMaxIdleMs);
    this.pendingLimit = new PendingLimit(settings.maxWaitingBytes, this.knownTopics);
    this.encoder = new RecordEncoder(settings);
    this.pool = new ConnectionPool(cluster, settings);
    this.session = createSession(this);
    this.router = new LeaderRouter({ cluster, settings, pool: this.pool, session: this.session });
  }

  get closed(): AbortSignal {
    return this.lifetime.signal;
  }

  /** Copies the fields of the caller's record, for `add`. Throws a `SendError` if it is not a record. */
  read(given: AnyProducerRecord): AnyProducerRecord {
    try {
      return readRecord(given, this.settings.partitioner !== undefined);
    } catch (error) {
      throw this.reportFailure(undefined, error);
    }
  }

  /**
   * Appends a record and returns its batch, in which it is the last record. If it has to wait, returns a promise of its
   * position instead. Fails with a `SendError`. `content` is the record that is written, and `source` is the one that a
   * partitioner sees.
   */
  add(
    source: AnyProducerRecord,
    now: number,
    signal?: AbortSignal,
    content = source,
  ): ProducerBatch | Promise<BatchPosition> {
    try {
      signal?.throwIfAborted();

      const topic = this.knownTopics.get(source.topic) ?? this.addTopic(source.topic);
      const record = this.encoder.encode(content, now);
      const { partitions, backlog } = topic;
      this.knownTopics.countPartitions(topic);

      const mustWait =
        record instanceof Promise ||
        backlog.last !== undefined ||
        (source.partition ?? 0) >= partitions.partitionCount ||
        !this.memory.hasRoomFor(record.maxBytes);

      return mustWait ? this.addToBacklog(topic, source, record, signal) : partitions.append(source, record);
    } catch (error) {
      throw this.reportFailure(source.topic, error);
    }
  }

  hasStalledSend(ms: number): boolean {
    return this.router.hasBatchOlderThan(ms) || this.isWaiting();
  }

  /** Sends all records added so far without lingering, and waits until each has succeeded or failed. */
  async flush(): Promise<void> {
    const waits: Promise<unknown>[] = [];

    for (const { backlog } of this.backlogged)
      for (let pending = backlog.first; pending; pending = pending.next) waits.push(pending.promise);

    if (waits.length > 0) {
      this.stopLingering();
      await Promise.allSettled(waits);
    }

    this.stopLingering();
    await Promise.all(this.router.queues().flatMap((queue) => queue.batches.map((batch) => batch.settled)));
  }

  stopLingering(): void {
    for (const queue of this.router.queues()) queue.stopLingering();
  }

  /** Fails every record that is not in flight. */
  failUnsent(reason: unknown): void {
    for (const topic of this.backlogged) this.failWhile(topic, () => true, reason);
    for (const queue of this.router.queues()) queue.failWhere((batch) => batch.state !== 'sent', reason);
    this.drainSoon();
  }

  /** Like `failUnsent`, for one topic. */
  failUnsentTo(name: string, reason: unknown): void {
    const topic = this.knownTopics.get(name);
    if (!topic) return;

    this.failWhile(topic, () => true, reason);
    for (const queue of topic.partitions.queues) queue?.failWhere((batch) => batch.state !== 'sent', reason);
    this.drainSoon();
  }

  /** Fails a topic's backlog, for `failsInOrder`: any record in it may belong to the partition that failed. */
  failBacklog(name: string, first: SendError): void {
    const topic = this.knownTopics.get(name);
    if (!topic?.backlog.first) return;

    this.failWhile(topic, () => true, first);
    this.drainSoon();
  }

  close(reason: KafkaError): void {
    this.closeReason = reason;
    this.lifetime.abort(reason);
    this.knownTopics.clear();
    this.failUnsent(reason);
    for (const queue of this.router.queues()) queue.failWhere(() => true, reason);

    this.router.stop();
    this.expiryTimer.cancel();
    this.stopWatching?.();
    this.pool.close();
  }

  wake(queue?: PartitionQueue): void {
    if (this.closeReason) return;
    if (!queue) return this.router.wakeAll();

    const now = performance.now();
    const topic = this.knownTopics.get(queue.topic);

    if (topic) topic.usedAt = now;
    this.router.wake(queue);
    this.expiryTimer.setNoLaterThan(now + this.settings.deliveryTimeoutMs);
  }

  delay(reason: KafkaError): void {
    for (const queue of this.router.queues()) queue.lastError = reason;
  }

  onMemoryFreed(): void {
    if (this.backlogged.size > 0) this.drainSoon();
    else if (this.memory.used === 0) this.expiryTimer.cancel();
  }

  topics(): Iterable<string> {
    return this.knownTopics.names();
  }

  mayCreate(name: string): boolean {
    const topic = this.knownTopics.get(name);
    const hasRecords =
      topic?.backlog.first || topic?.partitions.queues.some((queue) => queue?.batches.length);
    return this.settings.allowAutoCreateTopics && !!hasRecords;
  }

  isWaiting(): boolean {
    const lacksMetadata = ({ partitions }: ProducerTopic): boolean => partitions.partitionCount === 0;
    return this.router.isWaitingForLeaders || [...this.backlogged].some(lacksMetadata);
  }

  onUpdate(): void {
    this.knownTopics.onMetadataUpdate();

    for (const topic of this.knownTopics.unresolved) {
      const { name } = topic.partitions;
      const errorCode = this.cluster.topology.topics.get(name)?.errorCode ?? ErrorCode.NONE;

      if (errorCode === ErrorCode.NONE) this.knownTopics.countPartitions(topic);
      else this.onTopicError(topic, topicError(errorCode, `write to ${name}`));
    }

    this.router.reroute();
    this.drainBacklogs();
    this.knownTopics.forgetIdle();
  }

  onFailure(error: KafkaError): void {
    for (const topic of this.backlogged) this.onTopicError(topic, error);
    this.router.onMetadataFailure(error);
    this.drainBacklogs();
    this.knownTopics.forgetIdle();
  }

  private addTopic(name: string): ProducerTopic {
    if (this.closeReason) throw this.closeReason;
    checkTopicName(name);

    const { topology, metadata } = this.cluster;

    this.stopWatching ??= metadata.watch(this);
    return this.knownTopics.add(new TopicQueues(name, this, topology), new Backlog(this.pendingLimit));
  }

  private addToBacklog(
    topic: ProducerTopic,
    source: AnyProducerRecord,
    encoded: MaybePromise<OutgoingRecord>,
    signal: AbortSignal | undefined,
  ): Promise<BatchPosition> {
    const { partitions, backlog } = topic;
    const { metadata } = this.cluster;
    const isFirst = !backlog.first;

    // If `backlog.add` throws, nothing else would handle the serde's rejection.
    if (encoded instanceof Promise) encoded.catch(ignore);

    const usesPartitioner = this.settings.partitioner !== undefined && source.partition == null;
    const pending = backlog.add(usesPartitioner ? snapshotRecord(source) : topicAndPartitionOnly(source));

    const failRecord = (reason: unknown): void => {
      this.failRecord(topic, pending, reason);
      this.drainSoon();
    };

    const prepare = (record: OutgoingRecord): void => {
      backlog.setSerialized(pending, record);
      this.drainSoon();
    };

    topic.usedAt = pending.since;
    this.backlogged.add(topic);
    this.expiryTimer.setNoLaterThan(pending.since + this.settings.maxBlockMs);
    if (isFirst && partitions.partitionCount === 0) metadata.refresh([partitions.name]).catch(ignore);

    if (encoded instanceof Promise) encoded.then(prepare, failRecord);
    else prepare(detach(encoded));

    // The requested partition may have been added since the last metadata refresh.
    if (partitions.partitionCount > 0 && (source.partition ?? 0) >= partitions.partitionCount) {
      pending.awaitsMetadata = true;
      void metadata
        .refresh([partitions.name])
        .catch(ignore)
        .then(() => {
          pending.awaitsMetadata = false;
          this.drainSoon();
        });
    }

    if (signal) {
      const stopListening = onAbort(signal, failRecord);
      pending.promise.then(stopListening, stopListening);
    }

    return pending.promise;
  }

  private drainSoon(): void {
    if (this.isDrainScheduled) return;

    this.isDrainScheduled = true;
    queueMicrotask(() => {
      this.isDrainScheduled = false;
      this.drainBacklogs();
    });
  }

  /** Moves backlogged records into batches. A topic that progressed goes last, so topics share free memory fairly. */
  private drainBacklogs(): void {
    for (const topic of Array.from(this.backlogged)) {
      const hasMoved = this.drainBacklog(topic);

      if (hasMoved || !topic.backlog.first) this.backlogged.delete(topic);
      if (topic.backlog.first) this.backlogged.add(topic);
    }

    if (this.backlogged.size === 0) this.onMemoryFreed();
    else if ([...this.backlogged].some(isReadyForBatch)) this.stopLingering();
  }

  /** Returns whether any record left the topic's backlog. */
  private drainBacklog(topic: ProducerTopic): boolean {
    const { partitions, backlog } = topic;
    const { first } = backlog;

    this.knownTopics.countPartitions(topic);

    for (let pending = first; pending?.record && isReadyForBatch(topic); pending = backlog.first) {
      if (!this.memory.hasRoomFor(pending.record.maxBytes)) break;

      try {
        backlog.complete(pending, partitions.append(pending.source(), pending.record));
      } catch (error) {
        this.failRecord(topic, pending, error);
      }
    }

    return backlog.first !== first;
  }

  private onTopicError(topic: ProducerTopic, error: KafkaError): void {
    const { partitions, backlog } = topic;
    if (partitions.partitionCount > 0) return;

    topic.lastError = error;

    if (!error.retriable) this.failWhile(topic, () => true, error);
    else if (performance.now() - backlog.stalledSince > WARN_AFTER_MS) this.log.warn(error.message);

    if (!backlog.first) this.knownTopics.forget(topic);
  }

  private expire(): void {
    const now = performance.now();
    const { maxBlockMs } = this.settings;

    for (const topic of this.backlogged) {
      const isLate = (): boolean => topic.backlog.stalledSince + maxBlockMs <= now;

      if (isLate()) {
        const error = backlogTimeoutError(topic, maxBlockMs, this.router);
        this.failWhile(topic, () => this.failsInOrder || isLate(), error);
      }
      this.expiryTimer.setNoLaterThan(topic.backlog.stalledSince + maxBlockMs);
    }

    for (const queue of this.router.queues()) this.expiryTimer.setNoLaterThan(queue.expire(now));
    this.drainBacklogs();
  }

  private failWhile(topic: ProducerTopic, condition: () => boolean, reason: unknown): void {
    let error: SendError | undefined;

    for (let pending = topic.backlog.first; pending && condition(); pending = topic.backlog.first) {
      topic.backlog.fail(pending, (error ??= this.reportFailure(topic.partitions.name, reason)));
    }
  }

  private failRecord(topic: ProducerTopic, pending: PendingRecord, reason: unknown): void {
    if (pending.isDone) return;

    const error = this.reportFailure(topic.partitions.name, reason);
    topic.backlog.fail(pending, error);
    if (this.failsInOrder)
      topic.backlog.failBehind(pending, this.reportFailure(topic.partitions.name, error));
  }

  /** Builds the error for a record that never got into a batch, and reports it to the session. */
  private reportFailure(name: unknown, reason: unknown): SendError {
    const topic = typeof name === 'string' ? name : undefined;
    const error = new SendError(reason, 'not-written', { topic });

    this.session.onFailure(error);
    return error;
  }
}
