import { isRetriable, toKafkaError } from '../../support/errors.js';
import { Produce } from '../../protocol/apis/index.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import { ZERO_UUID, type ResponseOf } from '../../protocol/schema/index.js';
import { DeadlineTimer } from '../../support/async.js';
import type { Cluster } from '../cluster/cluster.js';
import { missingFromResponse } from '../cluster/list-offsets.js';
import type { ConnectionPool } from '../cluster/pool.js';
import type { Connection } from '../network/connection.js';
import type { VersionBounds } from '../network/versions.js';
import { byTopic, labelOf } from '../common/topic-partition.js';
import type { ProducerBatch } from './producer-batch.js';
import type { ProducerSettings } from './options.js';
import type { PartitionQueue } from './partition-queue.js';
import { toProduceError } from './produce-error.js';
import type { ProducerSession } from './session.js';

/** Later versions of Produce identify topics by id. */
const LAST_VERSION_WITH_NAMES = 12;

export interface SenderContext {
  readonly cluster: Cluster;
  readonly pool: ConnectionPool;
  readonly settings: ProducerSettings;
  readonly session: ProducerSession;
}

/** One batch of a Produce request, with the queue that it came from. */
interface RequestEntry {
  readonly topic: string;
  readonly topicId: string;
  readonly queue: PartitionQueue;
  readonly batch: ProducerBatch;
}

type ProduceResponse = ResponseOf<typeof Produce>;

/** Sends Produce requests to one broker, with batches from the queues of the partitions that it leads. */
export class Sender {
  /** The queues that this broker leads and that have batches. */
  readonly queues = new Set<PartitionQueue>();

  private inFlight = 0;
  private isConnecting = false;
  private hasConnected = false;
  private isDrainScheduled = false;
  private readonly drainTimer = new DeadlineTimer(() => this.drain());

  constructor(
    private readonly nodeId: number,
    private readonly context: SenderContext,
  ) {}

  /** Drains the queues after the current turn of the event loop, so that all sends of this turn share a request. */
  wake(): void {
    if (this.isDrainScheduled) return;

    this.isDrainScheduled = true;
    setImmediate(() => {
      this.isDrainScheduled = false;
      this.drain();
    });
  }

  stop(): void {
    this.queues.clear();
    this.drainTimer.cancel();
  }

  private drain(): void {
    const { pool, settings } = this.context;

    for (const queue of this.queues) if (queue.batches.length === 0) this.queues.delete(queue);
    if (this.queues.size === 0) return this.drainTimer.cancel();

    const connection = pool.getIfReady(this.nodeId);
    if (!connection) return void this.connect();

    while (this.inFlight < settings.maxInFlightRequestsPerConnection) {
      const now = performance.now();
      let dueAt = Infinity;

      for (const queue of this.queues) dueAt = Math.min(dueAt, queue.dueAt(connection, now));
      if (dueAt > now) return this.drainTimer.setNoLaterThan(dueAt);

      const entries = this.takeBatches(connection, now);
      if (entries.length > 0) void this.sendRequest(connection, entries);
    }
  }

  /**
   * Takes one batch from each queue, up to `maxRequestSize`. Once any batch is due, lingering ones are sent with it.
   */
  private takeBatches(connection: Connection, now: number): RequestEntry[] {
    const { cluster, settings } = this.context;
    const entries: RequestEntry[] = [];
    let room = settings.maxRequestSize;

    for (const queue of this.queues) {
      const batch = queue.take(connection, now, entries.length === 0 ? Infinity : room);
      if (!batch) continue;

      const { topic } = queue;
      entries.push({ topic, topicId: cluster.topology.topics.get(topic)?.id ?? ZERO_UUID, queue, batch });
      room -= batch.writer.size;
    }

    // Move these queues to the back, so that those that did not fit come first next time.
    for (const { queue } of entries) if (this.queues.delete(queue)) this.queues.add(queue);
    return entries;
  }

  private async sendRequest(connection: Connection, entries: RequestEntry[]): Promise<void> {
    const { cluster, settings, session } = this.context;
    const bounds = this.boundsFor(entries);

    const request = {
      transactionalId: session.transactionalId,
      acks: settings.acks,
      timeoutMs: settings.requestTimeoutMs,
      topicData: byTopic(entries, (name, items) => ({
        name,
        topicId: items[0]!.topicId,
        partitionData: items.map(({ queue, batch }) => ({
          index: queue.partition,
          records: batch.writer.bytes,
        })),
      })),
    };

    let response: ProduceResponse | void;
    this.inFlight++;

    try {
      response = await (settings.acks === 0
        ? connection.sendWithoutResponse(Produce, request, bounds)
        : connection.send(Produce, request, bounds));
    } catch (thrown) {
      const error = toKafkaError(thrown);
      const produceError = { error, isNotWritten: error.code === 'UNSUPPORTED_VERSION', canSplit: false };

      if (error.retriable) cluster.metadata.invalidate();
      for (const { queue, batch } of entries) queue.onError(batch, produceError);
      return;
    } finally {
      this.inFlight--;
      this.wake();
    }

    if (response) this.handleResponse(entries, response);
    else for (const { queue, batch } of entries) queue.onSuccess(batch, -1n, -1);
  }

  private boundsFor(entries: RequestEntry[]): VersionBounds {
    const { settings, session } = this.context;
    const hasIds = entries.every(({ topicId }) => topicId !== ZERO_UUID);
    const maxVersion = Math.min(session.maxProduceVersion, hasIds ? Infinity : LAST_VERSION_WITH_NAMES);

    return settings.compressionType === 'zstd'
      ? { maxVersion, minVersion: 7, needs: ['zstd', '2.1'] }
      : { maxVersion };
  }

  private handleResponse(entries: RequestEntry[], { responses, nodeEndpoints }: ProduceResponse): void {
    const { cluster } = this.context;
    const results = new Map<string, ProduceResponse['responses'][number]['partitionResponses'][number]>();
    let hasNewLeaders = false;

    for (const { name, topicId, partitionResponses } of responses) {
      for (const result of partitionResponses) results.set(`${name || topicId}-${result.index}`, result);
    }

    for (const { queue, batch, topicId } of entries) {
      const result = results.get(`${topicId}-${queue.partition}`) ?? results.get(labelOf(queue));

      if (!result) {
        queue.onError(batch, { error: missingFromResponse(queue), isNotWritten: false, canSplit: false });
      } else if (
        result.errorCode === ErrorCode.NONE ||
        result.errorCode === ErrorCode.DUPLICATE_SEQUENCE_NUMBER
      ) {
        queue.onSuccess(batch, result.baseOffset, Number(result.logAppendTimeMs));
      } else {
        queue.onError(batch, toProduceError(cluster, this.nodeId, batch, result));
        hasNewLeaders =
          cluster.topology.applyLeaderHint(queue, result.currentLeader, nodeEndpoints) || hasNewLeaders;
      }
    }

    if (hasNewLeaders) cluster.metadata.notifyWatchers();
  }

  private async connect(): Promise<void> {
    if (this.isConnecting) return;

    const { cluster, pool, settings } = this.context;
    this.isConnecting = true;

    // With acks=0 there are no responses, so a broker signals that it is no longer the leader by disconnecting.
    if (this.hasConnected && settings.acks === 0) cluster.metadata.invalidate();

    try {
      await pool.get(this.nodeId);
      this.hasConnected = true;
      this.wake();
    } catch (error) {
      if (this.queues.size === 0) return;

      if (isRetriable(error)) {
        cluster.log.warn(error.message, `broker ${this.nodeId}`);
        for (const queue of this.queues) queue.lastError = error;
        this.drainTimer.setNoLaterThan(performance.now() + settings.retryBackoffMs);
      } else {
        for (const queue of this.queues) queue.failWhere(() => true, error);
      }
    } finally {
      this.isConnecting = false;
    }
  }
}
