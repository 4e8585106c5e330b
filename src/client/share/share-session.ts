import { KafkaError, toKafkaError } from '../../support/errors.js';
import { ShareAcknowledge, ShareFetch } from '../../protocol/apis/index.js';
import { throwIfError } from '../../protocol/broker-error.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import type { ResponseOf } from '../../protocol/schema/index.js';
import { Condition, Deferred } from '../../support/async.js';
import { retryBackoff } from '../cluster/cluster.js';
import { ERROR_BACKOFF_MS } from '../consumer/errors.js';
import { CLOSING_EPOCH, nextEpoch, OPENING_EPOCH } from '../consumer/session-epoch.js';
import type { Connection } from '../network/connection.js';
import { retriableIfUnexplained } from '../common/retriable-errors.js';
import { labelOf } from '../common/topic-partition.js';
import { AcknowledgementError, AckType, keyOf, type TopicIdPartition } from './acknowledgements.js';
import { Acquisition } from './acquisition.js';
import { ShareFetchBuffer } from './share-fetch-buffer.js';
import type { AcquisitionLock, LockSession } from './acquisition-lock.js';
import { AckQueue, type PartitionAcks } from './ack-queue.js';
import { Redeliveries } from './redeliveries.js';
import type { SessionHost } from './session-host.js';
import { SessionPartitions } from './session-partitions.js';
import { byKey, toAcknowledgeRequest, toFetchRequest, type SessionHeader } from './share-requests.js';
import {
  checkCanRenew,
  classifyFetchError,
  lockExpired,
  meansLocksLost,
  sessionEnded,
  toAckError,
} from './session-errors.js';

/** Acknowledgements wait for a fetch to carry them for at most this long, and this fraction of the lock time. */
const MAX_LINGER_MS = 1000;
const LINGER_FRACTION_OF_LOCK = 0.05;

/** A broker keeps the locks when it fails to persist acknowledgements, so they are worth sending again. */
const ACKNOWLEDGE_ATTEMPTS = 4;

type ShareFetchResponse = ResponseOf<typeof ShareFetch>;

/**
 * The share session with one broker: a loop that sends ShareFetch and ShareAcknowledge. Each request carries the next
 * session epoch, so they go one at a time. A lost connection ends the session.
 */
export class ShareSession implements LockSession {
  /** Counts the session's resets, so that locks from before one can be recognised. It is not a group generation. */
  generation = 0;
  readonly partitions = new SessionPartitions();
  /** Resolves when the loop has ended. */
  readonly ended: Promise<void>;

  private readonly ackQueue = new AckQueue();
  private readonly buffer: ShareFetchBuffer;
  private readonly redeliveries = new Redeliveries();
  private readonly wakeUp = new Condition();
  private connection: Connection | undefined;
  private epoch = OPENING_EPOCH;
  private isClosing = false;
  private hasEnded = false;
  /** Each resolves once the acknowledgements that were queued before it have been sent. */
  private flushes: Deferred[] = [];

  constructor(
    private readonly nodeId: number,
    private readonly host: SessionHost,
  ) {
    this.buffer = new ShareFetchBuffer(this, this.ackQueue, host.cluster.log);
    this.ended = this.run();
  }

  get isConnected(): boolean {
    return this.connection?.isUsable === true;
  }

  private get lingerMs(): number {
    return Math.min(MAX_LINGER_MS, this.host.sizer.lockMs * LINGER_FRACTION_OF_LOCK);
  }

  wake(): void {
    this.wakeUp.notifyAll();
  }

  onAcknowledge(lock: AcquisitionLock, type: AckType): void {
    const { target, raw } = lock;
    const now = performance.now();
    const rejection = this.checkAck(lock, type, now);

    if (rejection) {
      const ranges = [{ firstOffset: raw.offset, lastOffset: raw.offset, type }];
      return this.report({ target, ranges, renewed: [] }, rejection);
    }

    if (type === AckType.renew) {
      lock.renewalRequestedAt = now;
      this.ackQueue.renew(lock);
      return this.wake();
    }

    const isFirst = this.ackQueue.isEmpty;
    const isUrgent = lock.expiresAt - now < 4 * this.lingerMs;

    this.ackQueue.add(target, raw.offset, raw.offset, type);
    if (isUrgent) this.ackQueue.sendNow();
    if (isFirst || isUrgent) this.wake();
  }

  /** Sends the queued acknowledgements, and resolves when they have succeeded or failed. */
  flush(): Promise<void> {
    if (this.hasEnded) return this.ended;

    const flush = new Deferred();

    this.flushes.push(flush);
    this.wake();
    return flush.promise;
  }

  /** Sends the last acknowledgements and closes the session, which makes the broker release all other records. */
  close(): Promise<void> {
    this.isClosing = true;
    this.wake();
    return this.ended;
  }

  /** Returns the error for an acknowledgement that must not be sent. */
  private checkAck(lock: AcquisitionLock, type: AckType, now: number): KafkaError | undefined {
    const { lockMs } = this.host.sizer;
    if (lock.generation !== this.generation) return sessionEnded();

    // The broker applies a partition's acknowledgements all or none, so a late one would fail those sent with it.
    if (now >= lock.expiryIfRenewed(lockMs) || this.redeliveries.hasReplaced(lock))
      return lockExpired(lockMs);

    return type === AckType.renew ? checkCanRenew(this.connection!) : undefined;
  }

  private async run(): Promise<void> {
    const backoff = retryBackoff(this.host.settings);

    while (!this.isClosing) {
      try {
        await this.step();
        if (this.epoch !== OPENING_EPOCH) backoff.reset();
      } catch (thrown) {
        const error = retriableIfUnexplained(toKafkaError(thrown));
        this.resetSession(error);
        if (this.isClosing) break;

        this.host.cluster.metadata.invalidate();
        this.host.setProblem(error, this);
        if (!error.retriable) this.host.onError(error);

        await this.wakeUp.until(() => this.isClosing, error.retriable ? backoff.next() : ERROR_BACKOFF_MS);
      }
    }

    const closed = new KafkaError('CLOSED', 'The share consumer has closed.');
    if (this.epoch !== OPENING_EPOCH) await this.acknowledge(CLOSING_EPOCH).catch(() => undefined);
    this.hasEnded = true;
    this.resetSession(closed);
  }

  private async step(): Promise<void> {
    const { ackQueue, host, partitions } = this;
    const now = performance.now();

    if (this.connection && !this.connection.isUsable) {
      this.resetSession(
        new KafkaError('SHARE_SESSION_LOST', `The connection to broker ${this.nodeId} has ended.`),
      );
    }

    const due = partitions.due(now);
    const canDeliver = !this.buffer.isEmpty && host.maxRecords() > 0;
    const canFetch =
      !canDeliver &&
      due.size > 0 &&
      (host.maxRecords() > 0 || (host.isStarting && !partitions.areFetched(due)));
    const lingerEnd = ackQueue.since + this.lingerMs;

    // These cases need a ShareAcknowledge of their own. In a ShareFetch, an acknowledgement would add its partition to
    // the session, and its result would wait for the long poll.
    const mustAcknowledgeNow =
      ackQueue.hasRenewals ||
      this.flushes.length > 0 ||
      (canFetch ? ackQueue.targets().some((target) => !due.has(keyOf(target))) : lingerEnd <= now);

    if (mustAcknowledgeNow) return this.acknowledge(this.epoch);
    if (canDeliver) return this.deliver();
    if (canFetch) return this.fetch(due);

    const wakeAt = Math.min(lingerEnd, partitions.nextRetryAt(now));
    await this.wakeUp.wait(wakeAt === Infinity ? undefined : wakeAt - now);
  }

  private header(shareSessionEpoch: number): SessionHeader {
    return { groupId: this.host.settings.groupId, memberId: this.host.memberId, shareSessionEpoch };
  }

  private async acknowledge(shareSessionEpoch: number): Promise<void> {
    const flushes = this.flushes.splice(0);
    const backoff = retryBackoff(this.host.settings);
    let allAcks = this.ackQueue.take();

    try {
      if (shareSessionEpoch === CLOSING_EPOCH) allAcks = await this.sendAcks(CLOSING_EPOCH, allAcks, false);

      for (let attempt = 1; allAcks.length > 0; attempt++) {
        if (attempt > 1) await this.wakeUp.until(() => this.isClosing, backoff.next());
        allAcks = await this.sendAcks(this.epoch, allAcks, attempt < ACKNOWLEDGE_ATTEMPTS);
      }
    } finally {
      for (const flush of flushes) flush.resolve();
    }
  }

  /** Sends one ShareAcknowledge. Returns the acknowledgements that should be retried. */
  private async sendAcks(
    shareSessionEpoch: number,
    allAcks: PartitionAcks[],
    mayRetry: boolean,
  ): Promise<PartitionAcks[]> {
    const { cluster } = this.host;
    const request = toAcknowledgeRequest(this.header(shareSessionEpoch), allAcks);
    const sentAt = performance.now();
    const response = await this.awaitResponse(allAcks, this.connection!.send(ShareAcknowledge, request));
    const results = byKey(response.responses);
    const toRetry: PartitionAcks[] = [];

    for (const acks of allAcks) {
      const data = results.get(keyOf(acks.target));
      const error = toAckError(cluster, this.nodeId, acks.target, data?.errorCode, data?.errorMessage);

      if (mayRetry && data && error?.retriable && !meansLocksLost(error)) toRetry.push(acks);
      else this.completeAcks(acks, error, sentAt);
    }

    return toRetry;
  }

  private async fetch(due: Map<string, TopicIdPartition>): Promise<void> {
    const { cluster, pool, settings, sizer } = this.host;

    // Connecting takes a while, so the loop chooses the partitions again afterwards.
    if (!this.connection) {
      this.connection = await pool.get(this.nodeId);
      return;
    }

    const allAcks = this.ackQueue.take();
    const plan = {
      due,
      opened: this.partitions.opened,
      acks: allAcks,
      maxRecords: this.host.maxRecords() || (settings.mayStartAtLatest ? 1 : 0),
      lockMs: sizer.lockMs,
    };
    const request = toFetchRequest(this.header(this.epoch), settings, plan);

    const sentAt = performance.now();
    const response = await this.awaitResponse(
      allAcks,
      this.connection.send(ShareFetch, request, { waitMs: settings.fetchMaxWaitMs }),
    );
    const results = byKey(response.responses);

    this.partitions.onFetched(due);
    if (response.acquisitionLockTimeoutMs > 0) sizer.lockMs = response.acquisitionLockTimeoutMs;

    for (const acks of allAcks) {
      const data = results.get(keyOf(acks.target));
      const error = toAckError(
        cluster,
        this.nodeId,
        acks.target,
        data?.acknowledgeErrorCode,
        data?.acknowledgeErrorMessage,
      );
      this.completeAcks(acks, error, sentAt);
    }

    for (const [key, data] of results) {
      const target = due.get(key);
      if (target) this.receive(target, data, response);
    }

    const hasNoErrors = [...results.values()].every(({ errorCode }) => errorCode === ErrorCode.NONE);
    if (hasNoErrors && due.size >= this.partitions.wanted.size) this.host.setProblem(undefined, this);

    await this.deliver();
  }

  private receive(
    target: TopicIdPartition,
    data: ShareFetchResponse['responses'][number]['partitions'][number],
    { nodeEndpoints }: ShareFetchResponse,
  ): void {
    const { cluster, settings, sizer } = this.host;
    const expiresAt = performance.now() + sizer.lockMs;

    if (data.errorCode !== ErrorCode.NONE) {
      const { errorCode, errorMessage } = data;
      const error = classifyFetchError(
        errorCode,
        cluster.errorFrom(this.nodeId, errorCode, `read ${labelOf(target)}`, errorMessage),
      );
      const isRetriable = error.retriable;

      this.partitions.backOff(target, isRetriable ? settings.retryBackoffMs : ERROR_BACKOFF_MS);
      this.host.setProblem(error, this);
      if (isRetriable) this.partitions.markUnfetched(target);
      else this.host.onError(error);

      if (
        nodeEndpoints.length > 0 &&
        cluster.topology.applyLeaderHint(target, data.currentLeader, nodeEndpoints)
      )
        cluster.metadata.notifyWatchers();
      return;
    }

    this.buffer.add(new Acquisition(target, data.records, data.acquiredRecords, settings), expiresAt);
  }

  private async deliver(): Promise<void> {
    const taken = await this.buffer.take();

    if (Array.isArray(taken)) {
      this.redeliveries.add(taken, performance.now());
      this.host.onAcquired(taken);
    } else {
      this.partitions.backOff(taken.target, ERROR_BACKOFF_MS);
      this.host.onError(taken.error);
      this.host.onAcquired([]);
    }
  }

  /** If the request fails as a whole, the acknowledgements that it carried are reported as failed. */
  private async awaitResponse<Response extends { errorCode: number; errorMessage: string | null }>(
    allAcks: readonly PartitionAcks[],
    sending: Promise<Response>,
  ): Promise<Response> {
    try {
      const response = await sending;
      throwIfError(
        response.errorCode,
        `use the share session with broker ${this.nodeId}`,
        response.errorMessage,
      );

      this.epoch = nextEpoch(this.epoch);
      return response;
    } catch (error) {
      for (const acks of allAcks) this.report(acks, toKafkaError(error));
      throw error;
    }
  }

  private completeAcks(acks: PartitionAcks, error: KafkaError | undefined, sentAt: number): void {
    if (!error) {
      for (const lock of acks.renewed) lock.expiresAt = sentAt + this.host.sizer.lockMs;
    } else if (meansLocksLost(error)) {
      for (const lock of acks.renewed) lock.expiresAt = sentAt;
      this.host.onLocksLost();
    }

    this.report(acks, error);
  }

  private report({ target, ranges }: PartitionAcks, cause: KafkaError | undefined): void {
    this.host.onAcknowledged(target, cause && new AcknowledgementError(target, ranges, cause));
  }

  /** Ends the session. Its connection is closed, which makes sure that the broker releases the acquired records. */
  private resetSession(cause: KafkaError): void {
    this.connection?.close();
    this.connection = undefined;
    this.epoch = OPENING_EPOCH;
    this.generation++;
    this.partitions.onSessionLost();
    this.buffer.clear();
    this.redeliveries.clear();
    this.host.onLocksLost();

    for (const acks of this.ackQueue.take()) this.report(acks, cause);
    for (const flush of this.flushes.splice(0)) flush.resolve();
  }
}
