import { hasCode, TimeoutError, type KafkaError } from '../../support/errors.js';
import { hasTrait } from '../../protocol/error-codes.js';
import type { OutgoingRecord } from '../../protocol/records/batch-writer.js';
import type { Log } from '../../support/log.js';
import type { Backoff } from '../../support/retry.js';
import { retryBackoff } from '../cluster/cluster.js';
import type { Connection } from '../network/connection.js';
import { labelOf, type TopicPartition } from '../common/topic-partition.js';
import { ProducerBatch } from './producer-batch.js';
import type { BufferPool } from './buffer-pool.js';
import type { SendError } from './errors.js';
import type { ProducerSettings } from './options.js';
import { isTooLarge, type ProduceError } from './produce-error.js';
import { Sequencer } from './sequencer.js';
import type { ProducerSession } from './session.js';

/**
 * For how long after an ack several batches may be in flight. Later, the broker may have expired its state for this
 * producer.
 */
const PIPELINE_AFTER_ACK_MS = 60_000;

/** What a queue needs from its producer. */
export interface PartitionQueueHost {
  readonly settings: ProducerSettings;
  readonly memory: BufferPool;
  readonly session: ProducerSession;
  readonly log: Log;
  /** Whether a failed batch also fails all records queued behind it. */
  readonly failsInOrder: boolean;
  /** Fails the topic's records that are not in a batch yet. */
  failBacklog(topic: string, first: SendError): void;
  /** Signals that the queue may have something new to send. */
  wake(queue: PartitionQueue): void;
  onMemoryFreed(): void;
}

/**
 * One partition's unfinished batches, in order. It decides which batch is sent next, and whether a failed one is
 * retried, split or failed. The `Sender` for the partition's leader takes batches from it.
 *
 * Three rules prevent reordering and duplicates:
 * - After a failure, nothing is sent until every batch in flight has had its response.
 * - Batches are sent one at a time until one is acknowledged. A broker with no state for a producer accepts any
 *   sequence number from it, so it could accept the second batch after rejecting the first.
 * - A batch that may be in the log already is retried alone. The broker detects duplicates among a producer's last
 *   five batches only, and newer batches could push it out of those.
 */
export class PartitionQueue implements TopicPartition {
  readonly batches: ProducerBatch[] = [];
  /** The last batch, as long as it accepts records. */
  open: ProducerBatch | undefined;
  maxBatchBytes: number;
  /** The latest error that is keeping the queue from progressing. It becomes the cause of a delivery timeout. */
  lastError: KafkaError | undefined;
  readonly sequencer: Sequencer;

  private readonly backoff: Backoff;
  private inFlightCount = 0;
  /** The connection of the batches in flight. Order is guaranteed only within one connection. */
  private inFlightConnection: Connection | undefined;
  private lastAckAt = -Infinity;
  /** True from a failed attempt until every batch in flight has had its response. */
  private isDrainingAfterError = false;
  /** When the retry back-off ends, as a `performance.now()` value. */
  private notBefore = 0;
  private lastBatchBytes = 0;
  /**
   * Whether a failed batch has left a gap in this epoch's sequence numbers. It is `possible` if the batch may have been
   * written after all.
   */
  private gap: 'none' | 'certain' | 'possible' = 'none';
  /** With `failsInOrder`, the first batch that has failed since the last `removeSettled`. */
  private firstFailure: { readonly batch: ProducerBatch; readonly error: SendError } | undefined;

  constructor(
    readonly topic: string,
    readonly partition: number,
    private readonly host: PartitionQueueHost,
  ) {
    this.sequencer = new Sequencer(host.session);
    this.backoff = retryBackoff(host.settings);
    this.maxBatchBytes = host.settings.maxBatchBytes;
  }

  append(record: OutgoingRecord): ProducerBatch {
    let batch = this.open;
    if (!batch || batch.writer.size + record.maxBytes > this.maxBatchBytes) batch = this.startBatch(record);

    batch.append(record);
    if (batch.writer.size >= this.host.settings.readyBatchBytes) this.stopLingering();

    return batch;
  }

  /** Makes the open batch ready to send without waiting for `lingerMs`. */
  stopLingering(): void {
    if (!this.open || this.open.skipsLinger) return;

    this.open.skipsLinger = true;
    this.host.wake(this);
  }

  /** Cancels the retry back-off, which applied to the previous leader. */
  onLeaderChange(): void {
    this.notBefore = 0;
  }

  /** When the next batch can be sent on this connection. Infinity if it is waiting for something other than time. */
  dueAt(connection: Connection, now: number): number {
    const batch = this.nextToSend(connection, now);
    if (!batch) return Infinity;

    const lingers = batch.state === 'open' && !batch.skipsLinger;
    return Math.max(this.notBefore, lingers ? batch.createdAt + this.host.settings.lingerMs : 0);
  }

  /** Marks the next batch as in flight and returns it, if it can be sent and fits in `maxBytes`. Ignores `lingerMs`. */
  take(connection: Connection, now: number, maxBytes: number): ProducerBatch | undefined {
    const batch = this.nextToSend(connection, now);
    if (!batch || now < this.notBefore || batch.writer.size > maxBytes) return undefined;

    if (batch.state === 'open') this.close(batch);
    if (batch.state !== 'ready' || batch.isSettled) return undefined;

    if (!batch.stamp) {
      const identity = this.host.session.identityFor(this)!;
      if (!this.sequencer.continues(identity)) this.lastAckAt = -Infinity;
      batch.stampWith(this.sequencer.assign(identity, batch.count));
    }

    batch.state = 'sent';
    batch.attempts++;
    this.inFlightCount++;
    this.inFlightConnection = connection;
    return batch;
  }

  onSuccess(batch: ProducerBatch, baseOffset: bigint, appendTime: number): void {
    if (batch === this.batches[0]) {
      this.lastAckAt = performance.now();
      this.lastError = undefined;
      this.backoff.reset();
    }

    batch.succeed(baseOffset, appendTime);
    this.endAttempt(batch);
  }

  onError(batch: ProducerBatch, produceError: ProduceError): void {
    if (!this.isDrainingAfterError) this.lastError = produceError.error;

    this.isDrainingAfterError = true;
    this.lastAckAt = -Infinity;
    batch.state = 'ready';
    batch.mayBeWritten ||= !produceError.isNotWritten;

    if (!batch.isSettled) this.handleError(batch, produceError);
    this.endAttempt(batch);
  }

  /** Fails the batches that have exceeded `deliveryTimeoutMs`, and returns the next deadline. */
  expire(now: number): number {
    const { deliveryTimeoutMs } = this.host.settings;
    const isLate = (batch: ProducerBatch): boolean => batch.createdAt + deliveryTimeoutMs <= now;

    if (this.batches.some(isLate)) {
      const message = `Could not write to ${labelOf(this)} within deliveryTimeoutMs (${deliveryTimeoutMs} ms).`;
      this.failWhere(isLate, new TimeoutError(message, this.lastError));
    }

    return (this.batches.find((batch) => !batch.isSettled)?.createdAt ?? Infinity) + deliveryTimeoutMs;
  }

  failWhere(isAffected: (batch: ProducerBatch) => boolean, reason: unknown): void {
    for (const batch of this.batches) if (isAffected(batch)) this.fail(batch, reason);
    this.removeSettled();
  }

  private nextToSend(connection: Connection, now: number): ProducerBatch | undefined {
    const { inFlightCount, host } = this;
    const batch = this.batches[inFlightCount];
    if (!batch || batch.state === 'busy' || this.isDrainingAfterError) return undefined;

    const identity = host.session.identityFor(this);
    if (!identity) return undefined;
    if (inFlightCount === 0) return batch;

    const canPipeline =
      host.settings.enableIdempotence &&
      this.gap === 'none' &&
      !this.batches[0]!.mayBeWritten &&
      connection === this.inFlightConnection &&
      now - this.lastAckAt < PIPELINE_AFTER_ACK_MS &&
      this.sequencer.continues(identity);

    return canPipeline ? batch : undefined;
  }

  private startBatch(record: OutgoingRecord): ProducerBatch {
    const { memory } = this.host;
    if (this.open) this.close(this.open);

    // A partition's batches tend to have similar sizes, so starting at the last size avoids most buffer growth.
    const guess = memory.hasRoomFor(8 * this.lastBatchBytes) ? this.lastBatchBytes : 0;
    const batch = new ProducerBatch(this, memory, Math.max(guess, record.maxBytes));

    this.open = batch;
    this.batches.push(batch);
    this.host.wake(this);
    return batch;
  }

  private close(batch: ProducerBatch): void {
    this.open = undefined;
    // A little is taken off, because the next buffer adds a header and is then rounded up to a power of two.
    this.lastBatchBytes = Math.min(batch.writer.size, this.maxBatchBytes) - 128;

    try {
      const closing = batch.close(this.host.settings.compressionType);
      if (closing) void this.markBusyDuring(batch, closing);
    } catch (error) {
      this.failWhere((other) => other === batch, error);
    }
  }

  private async markBusyDuring(batch: ProducerBatch, work: Promise<void>): Promise<void> {
    batch.state = 'busy';
    await work.catch((error: unknown) => this.fail(batch, error));

    batch.state = 'ready';
    this.removeSettled();
  }

  /** Decides what to do with a batch whose attempt failed: renumber it, split it, retry it or fail it. */
  private handleError(batch: ProducerBatch, { error, canSplit }: ProduceError): void {
    if (hasTrait(error, 'needsNewEpoch')) {
      // Only the first batch's error counts. Behind a batch that will be retried, a sequence error is expected.
      if (batch === this.batches[0]) this.handleSequenceError(batch, error);
    } else if (canSplit && batch.count > 1) {
      if (isTooLarge(error)) this.maxBatchBytes = Math.min(this.maxBatchBytes, batch.uncompressedBytes >> 1);
      void this.markBusyDuring(batch, this.split(batch));
    } else if (error.retriable && batch.attempts <= this.host.settings.retries) {
      if (batch === this.batches[0]) this.notBefore = performance.now() + this.backoff.next();
    } else {
      this.fail(batch, error);
    }
  }

  /**
   * Handles a sequence error by sending the batches again under a new epoch. That is normally safe: the broker
   * remembers the last five batches, so if it had this one, it would have acknowledged it as a duplicate.
   */
  private handleSequenceError(batch: ProducerBatch, error: KafkaError): void {
    const { session, settings, log } = this.host;

    // That reasoning fails in three cases, where renumbering could write a duplicate:
    // 1. The previous batch may still be in transit on a dead connection, and so may an earlier copy of this one.
    // 2. This is half of a split batch, which the broker does not recognise as a duplicate.
    // 3. The broker has lost the producer's state, and with it those five batches.
    const mayDuplicate =
      batch.mayBeWritten &&
      (this.gap === 'possible' || batch.isHalf || hasCode(error, 'UNKNOWN_PRODUCER_ID'));
    const canRenumber = settings.enableIdempotence && session.transactionalId === null;
    if (!canRenumber || mayDuplicate) return this.fail(batch, error);

    if (this.gap === 'none') {
      this.notBefore = performance.now() + this.backoff.next();
      const lost = hasCode(error, 'OUT_OF_ORDER_SEQUENCE_NUMBER');
      if (lost)
        log.warn(`${labelOf(this)} lacks records that it acknowledged, as after an unclean leader election.`);
    }

    this.gap = 'certain';
    for (const other of this.batches) other.mayBeWritten = false;
  }

  private async split(batch: ProducerBatch): Promise<void> {
    const halves = await batch.split(this.host.settings.compressionType);

    if (batch.isSettled) {
      for (const half of halves) half.writer.release();
    } else {
      batch.delegateTo(halves);
      this.batches.splice(this.batches.indexOf(batch), 1, ...halves);
      batch.writer.release();
    }
  }

  private fail(batch: ProducerBatch, reason: unknown): void {
    if (batch.isSettled) return;
    if (batch === this.open) this.open = undefined;

    const error = batch.fail(reason);
    if (batch.stamp && this.gap !== 'possible')
      this.gap = error.outcome === 'unknown' ? 'possible' : 'certain';
    if (this.host.failsInOrder) this.firstFailure ??= { batch, error };
    this.host.session.onFailure(error);
  }

  private failBehind(first: ProducerBatch, error: SendError): void {
    for (const batch of this.batches.slice(this.batches.indexOf(first) + 1)) this.fail(batch, error);

    this.firstFailure = undefined;
    this.host.failBacklog(this.topic, error);
  }

  private endAttempt(batch: ProducerBatch): void {
    if (batch.state === 'sent') batch.state = 'ready';
    if (--this.inFlightCount === 0) this.isDrainingAfterError = false;

    this.removeSettled();
  }

  /** Releases the settled batches whose buffers are no longer in use, and closes any sequence gap that they left. */
  private removeSettled(): void {
    const { batches, host } = this;
    let kept = 0;

    if (this.firstFailure) this.failBehind(this.firstFailure.batch, this.firstFailure.error);

    for (const batch of batches) {
      if (batch.isSettled && batch.state !== 'sent' && batch.state !== 'busy') batch.writer.release();
      else batches[kept++] = batch;
    }

    const hasFreed = kept < batches.length;
    batches.length = kept;

    if (this.gap !== 'none') this.closeGap();
    if (kept > 0) host.wake(this);
    if (hasFreed) host.onMemoryFreed();
  }

  /**
   * Closes a sequence gap by bumping the epoch and renumbering the batches. It waits while any batch may be in the log,
   * because that batch must keep its sequence number for the broker to detect a duplicate.
   */
  private closeGap(): void {
    const { settings, session } = this.host;
    if (this.batches.some((batch) => batch.mayBeWritten || batch.state === 'sent')) return;
    if (this.batches.some((batch) => batch.state === 'busy' && batch.stamp)) return;

    this.gap = 'none';
    if (!settings.enableIdempotence || session.transactionalId !== null) return;

    this.sequencer.bumpEpoch();
    this.lastAckAt = -Infinity;
    for (const batch of this.batches) batch.stamp = undefined;
  }
}
