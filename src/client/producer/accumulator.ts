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
import { Backlog, type Placement, type Waiter } from './backlog.js';
import type { Batch } from './batch.js';
import { BufferPool } from './buffer-pool.js';
import { SendError } from './errors.js';
import { isReadyForBatch, KnownTopics, type Topic } from './known-topics.js';
import type { ProducerSettings } from './options.js';
import type { PartitionQueue, QueueOwner } from './partition-queue.js';
import { placeOnly, readRecord, rememberRecord, type AnyRecord } from './read-record.js';
import { detach, RecordEncoder } from './record-encoder.js';
import { Router } from './router.js';
import type { Session, SessionListener } from './session.js';
import { TopicQueues } from './topic-queues.js';
import { WaitingRoom } from './waiting-room.js';

/** A topic that is being auto-created is briefly missing, which does not deserve a warning. */
const WARN_AFTER_MS = 2000;

/**
 * The core of a producer. It serializes each record and appends it to the open batch of its `PartitionQueue`, from
 * which a `Sender` takes it. A record that has to wait for metadata, buffer memory or an asynchronous serde goes into
 * its topic's `Backlog` first. The accumulator also enforces `maxBlockMs` and `deliveryTimeoutMs`.
 */
export class Accumulator implements QueueOwner, SessionListener, MetadataWatcher {
  readonly memory: BufferPool;
  readonly session: Session;
  readonly log: Log;
  readonly maxAgeMs: number;
  /** See `Producer.failInOrder`. */
  failsInOrder = false;

  private readonly encoder: RecordEncoder;
  private readonly pool: ConnectionPool;
  private readonly router: Router;
  private readonly room: WaitingRoom;
  private readonly known: KnownTopics;
  private readonly backlogged = new Set<Topic>();
  private readonly lifetime = createLifetime();
  private readonly deadline = new DeadlineTimer(() => this.expire());
  private stopWatching: (() => void) | undefined;
  private isAdmitting = false;
  private closedFor: KafkaError | undefined;

  constructor(
    private readonly cluster: Cluster,
    readonly settings: ProducerSettings,
    createSession: (listener: SessionListener) => Session,
  ) {
    this.log = cluster.log;
    this.maxAgeMs = settings.metadataMaxAgeMs ?? DEFAULT_METADATA_MAX_AGE_MS;
    this.memory = new BufferPool(settings.bufferMemory);
    this.known = new KnownTopics(cluster.topology, settings.metadataMaxIdleMs);
    this.room = new WaitingRoom(settings.maxWaitingBytes, this.known);
    this.encoder = new RecordEncoder(settings);
    this.pool = new ConnectionPool(cluster, settings);
    this.session = createSession(this);
    this.router = new Router({ cluster, settings, pool: this.pool, session: this.session });
  }

  get closed(): AbortSignal {
    return this.lifetime.signal;
  }

  /** Copies the fields of the caller's record, for `add`. Throws a `SendError` if it is not a record. */
  read(given: AnyRecord): AnyRecord {
    try {
      return readRecord(given, this.settings.partitioner !== undefined);
    } catch (error) {
      throw this.refuse(undefined, error);
    }
  }

  /**
   * Appends a record and returns its batch, in which it is the last record. If it has to wait, returns a promise of its
   * position instead. Fails with a `SendError`. `content` is written, and a partitioner sees `source`.
   */
  add(source: AnyRecord, now: number, signal?: AbortSignal, content = source): Batch | Promise<Placement> {
    try {
      signal?.throwIfAborted();

      const topic = this.known.get(source.topic) ?? this.addTopic(source.topic);
      const record = this.encoder.encode(content, now);
      const { partitions, backlog } = topic;
      this.known.countPartitions(topic);

      const mustWait =
        record instanceof Promise ||
        backlog.last !== undefined ||
        (source.partition ?? 0) >= partitions.partitionCount ||
        !this.memory.hasRoomFor(record.maxBytes);

      return mustWait ? this.hold(topic, source, record, signal) : partitions.append(source, record);
    } catch (error) {
      throw this.refuse(source.topic, error);
    }
  }

  /** Sends all records added so far without lingering, and waits until each has succeeded or failed. */
  async flush(): Promise<void> {
    const waiters: Promise<unknown>[] = [];

    for (const { backlog } of this.backlogged) {
      for (let waiter = backlog.first; waiter; waiter = waiter.next) waiters.push(waiter.promise);
    }

    if (waiters.length > 0) {
      this.hurry();
      await Promise.allSettled(waiters);
    }

    this.hurry();
    await Promise.all(this.router.queues().flatMap((queue) => queue.batches.map((batch) => batch.settled)));
  }

  hurry(): void {
    for (const queue of this.router.queues()) queue.hurry();
  }

  /** Fails every record that is not in flight. */
  failUnsent(reason: unknown): void {
    for (const topic of this.backlogged) this.dropWhile(topic, () => true, reason);
    for (const queue of this.router.queues()) queue.failWhere((batch) => batch.state !== 'sent', reason);
    this.admitSoon();
  }

  /** As `failUnsent`, for one topic. */
  failUnsentTo(name: string, reason: unknown): void {
    const topic = this.known.get(name);
    if (!topic) return;

    this.dropWhile(topic, () => true, reason);
    for (const queue of topic.partitions.queues) queue?.failWhere((batch) => batch.state !== 'sent', reason);
    this.admitSoon();
  }

  /** Fails a topic's backlog, for `failsInOrder`: any record in it may belong to the partition that failed. */
  failBacklog(name: string, first: SendError): void {
    const topic = this.known.get(name);
    if (!topic?.backlog.first) return;

    this.dropWhile(topic, () => true, first);
    this.admitSoon();
  }

  close(reason: KafkaError): void {
    this.closedFor = reason;
    this.lifetime.abort(reason);
    this.known.clear();
    this.failUnsent(reason);
    for (const queue of this.router.queues()) queue.failWhere(() => true, reason);

    this.router.stop();
    this.deadline.cancel();
    this.stopWatching?.();
    this.pool.close();
  }

  wake(queue?: PartitionQueue): void {
    if (this.closedFor) return;
    if (!queue) return this.router.wakeAll();

    const now = performance.now();
    const topic = this.known.get(queue.topic);

    if (topic) topic.usedAt = now;
    this.router.wake(queue);
    this.deadline.setNoLaterThan(now + this.settings.deliveryTimeoutMs);
  }

  delay(reason: KafkaError): void {
    for (const queue of this.router.queues()) queue.obstacle = reason;
  }

  onMemoryFreed(): void {
    if (this.backlogged.size > 0) this.admitSoon();
    else if (this.memory.used === 0) this.deadline.cancel();
  }

  topics(): Iterable<string> {
    return this.known.names();
  }

  mayCreate(name: string): boolean {
    const topic = this.known.get(name);
    const hasRecords =
      topic?.backlog.first || topic?.partitions.queues.some((queue) => queue?.batches.length);
    return this.settings.allowAutoCreateTopics && !!hasRecords;
  }

  isWaiting(): boolean {
    const lacksMetadata = ({ partitions }: Topic): boolean => partitions.partitionCount === 0;
    return this.router.isWaitingForLeaders || [...this.backlogged].some(lacksMetadata);
  }

  onUpdate(): void {
    this.known.onMetadataUpdate();

    for (const topic of this.known.unresolved) {
      const { name } = topic.partitions;
      const errorCode = this.cluster.topology.topics.get(name)?.errorCode ?? ErrorCode.NONE;

      if (errorCode === ErrorCode.NONE) this.known.countPartitions(topic);
      else this.obstruct(topic, topicError(errorCode, `write to ${name}`));
    }

    this.router.reroute();
    this.admit();
    this.known.forgetIdle();
  }

  onFailure(error: KafkaError): void {
    for (const topic of this.backlogged) this.obstruct(topic, error);
    this.router.onMetadataFailure(error);
    this.admit();
    this.known.forgetIdle();
  }

  private addTopic(name: string): Topic {
    if (this.closedFor) throw this.closedFor;
    checkTopicName(name);

    const { topology, metadata } = this.cluster;

    this.stopWatching ??= metadata.watch(this);
    return this.known.add(new TopicQueues(name, this, topology), new Backlog(this.room));
  }

  private hold(
    topic: Topic,
    source: AnyRecord,
    encoded: MaybePromise<OutgoingRecord>,
    signal: AbortSignal | undefined,
  ): Promise<Placement> {
    const { partitions, backlog } = topic;
    const { metadata } = this.cluster;
    const isFirst = !backlog.first;

    // If `backlog.add` throws, nothing else would handle the serde's rejection.
    if (encoded instanceof Promise) encoded.catch(ignore);

    const isPartitionerAsked = this.settings.partitioner !== undefined && source.partition == null;
    const waiter = backlog.add(isPartitionerAsked ? rememberRecord(source) : placeOnly(source));

    const drop = (reason: unknown): void => {
      this.drop(topic, waiter, reason);
      this.admitSoon();
    };

    const prepare = (record: OutgoingRecord): void => {
      backlog.prepare(waiter, record);
      this.admitSoon();
    };

    topic.usedAt = waiter.since;
    this.backlogged.add(topic);
    this.deadline.setNoLaterThan(waiter.since + this.settings.maxBlockMs);
    if (isFirst && partitions.partitionCount === 0) metadata.refresh([partitions.name]).catch(ignore);

    if (encoded instanceof Promise) encoded.then(prepare, drop);
    else prepare(detach(encoded));

    // The requested partition may have been added since the last metadata refresh.
    if (partitions.partitionCount > 0 && (source.partition ?? 0) >= partitions.partitionCount) {
      waiter.isHeld = true;
      void metadata
        .refresh([partitions.name])
        .catch(ignore)
        .then(() => {
          waiter.isHeld = false;
          this.admitSoon();
        });
    }

    if (signal) {
      const stopListening = onAbort(signal, drop);
      waiter.promise.then(stopListening, stopListening);
    }

    return waiter.promise;
  }

  private admitSoon(): void {
    if (this.isAdmitting) return;

    this.isAdmitting = true;
    queueMicrotask(() => {
      this.isAdmitting = false;
      this.admit();
    });
  }

  /** Moves backlogged records into batches. A topic that progressed goes last, so topics share free memory fairly. */
  private admit(): void {
    for (const topic of Array.from(this.backlogged)) {
      const hasMoved = this.admitFrom(topic);

      if (hasMoved || !topic.backlog.first) this.backlogged.delete(topic);
      if (topic.backlog.first) this.backlogged.add(topic);
    }

    if (this.backlogged.size === 0) this.onMemoryFreed();
    else if ([...this.backlogged].some(isReadyForBatch)) this.hurry();
  }

  /** Returns whether any record left the topic's backlog. */
  private admitFrom(topic: Topic): boolean {
    const { partitions, backlog } = topic;
    const { first } = backlog;

    this.known.countPartitions(topic);

    for (let waiter = first; waiter?.record && isReadyForBatch(topic); waiter = backlog.first) {
      if (!this.memory.hasRoomFor(waiter.record.maxBytes)) break;

      try {
        backlog.place(waiter, partitions.append(waiter.source(), waiter.record));
      } catch (error) {
        this.drop(topic, waiter, error);
      }
    }

    return backlog.first !== first;
  }

  private obstruct(topic: Topic, error: KafkaError): void {
    const { partitions, backlog } = topic;
    if (partitions.partitionCount > 0) return;

    topic.obstacle = error;

    if (!error.retriable) this.dropWhile(topic, () => true, error);
    else if (performance.now() - backlog.stuckSince > WARN_AFTER_MS) this.log.warn(error.message);

    if (!backlog.first) this.known.forget(topic);
  }

  private expire(): void {
    const now = performance.now();
    const { maxBlockMs } = this.settings;

    for (const topic of this.backlogged) {
      const isLate = (): boolean => topic.backlog.stuckSince + maxBlockMs <= now;

      if (isLate()) {
        const error = backlogTimeoutError(topic, maxBlockMs, this.router);
        this.dropWhile(topic, () => this.failsInOrder || isLate(), error);
      }
      this.deadline.setNoLaterThan(topic.backlog.stuckSince + maxBlockMs);
    }

    for (const queue of this.router.queues()) this.deadline.setNoLaterThan(queue.expire(now));
    this.admit();
  }

  private dropWhile(topic: Topic, condition: () => boolean, reason: unknown): void {
    let error: SendError | undefined;

    for (let waiter = topic.backlog.first; waiter && condition(); waiter = topic.backlog.first) {
      topic.backlog.drop(waiter, (error ??= this.refuse(topic.partitions.name, reason)));
    }
  }

  private drop(topic: Topic, waiter: Waiter, reason: unknown): void {
    if (waiter.isDone) return;

    const error = this.refuse(topic.partitions.name, reason);
    topic.backlog.drop(waiter, error);
    if (this.failsInOrder) topic.backlog.dropBehind(waiter, this.refuse(topic.partitions.name, error));
  }

  private refuse(name: unknown, reason: unknown): SendError {
    const topic = typeof name === 'string' ? name : undefined;
    const error = new SendError(reason, 'not-written', { topic });

    this.session.onFailure(error);
    return error;
  }
}
