import { ConfigError, isRetriable, type KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { abortable, DeadlineTimer, Condition } from '../../support/async.js';
import { callSafely } from '../../support/log.js';
import type { Backoff } from '../../support/retry.js';
import { retryBackoff } from '../cluster/cluster.js';
import type { DeserializationError } from '../consumer/errors.js';
import { RecordDecoder } from '../consumer/record-decoder.js';
import { AcquiredQueue } from './acquired-queue.js';
import { AckType, type AcknowledgementError } from './acknowledgements.js';
import type { AcquisitionLock } from './acquisition-lock.js';
import { ShareRecord } from './share-record.js';
import type { ShareConsumerOptions } from './options.js';
import { ShareFeed, type ShareClient, type ShareFeedOwner } from './share-feed.js';

/** How long acquired records wait for a loop to start. Then they are released, which uses up one delivery of each. */
const RELEASE_WITHOUT_LOOP_MS = 1000;

/**
 * Connects a share consumer's feed to its `for await` loops. It queues acquired records, deserializes them, and accepts
 * or releases those that the loop's body is done with.
 */
export class ShareReader<Key, Value> implements ShareFeedOwner {
  readonly feed: ShareFeed;

  private readonly decoder: RecordDecoder<Key, Value>;
  private readonly isImplicit: boolean;
  private readonly changes = new Condition();
  private readonly releaseTimer = new DeadlineTimer(() => this.releaseUnused());
  private readonly queue = new AcquiredQueue();
  /**
   * The records of the next batch that are deserialized already, while an asynchronous deserializer works on another.
   */
  private readonly decoded: AcquisitionLock[] = [];
  private inProgress: AcquisitionLock[] = [];
  private isWaiting = false;
  /** Belongs to the running loop. It aborts when that loop ends, or the consumer closes. */
  private currentLoop: AbortController | undefined;
  /** Set while deserializing the next record fails with a retriable error, such as a schema registry outage. */
  private deserializerBackoff: Backoff | undefined;
  private error: KafkaError | undefined;

  constructor(
    client: ShareClient,
    private readonly options: ShareConsumerOptions<Key, Value>,
  ) {
    this.feed = new ShareFeed(client, options, this);
    this.decoder = new RecordDecoder(options.key, options.value);
    this.isImplicit = options.shareAcknowledgementMode !== 'explicit';
  }

  get needsRecords(): boolean {
    return this.isWaiting && !this.error && this.queue.isEmpty;
  }

  /** Starts a loop that yields up to `size` records at a time, in the shape that `present` gives them. */
  loop<Item>(
    size: number,
    present: (records: ShareRecord<Key, Value>[]) => Item,
  ): AsyncIterableIterator<Item> {
    const loop = new AbortController();
    const steps = this.run(loop, size, present);
    const leave = steps.return.bind(steps);
    const fail = steps.throw.bind(steps);

    // A generator's own `return` and `throw` would wait behind a `next` that may never resolve.
    steps.return = () => {
      this.end(loop);
      return leave();
    };

    steps.throw = (error) => {
      this.end(loop);
      return fail(error);
    };

    return steps;
  }

  finishInProgress(): void {
    if (this.isImplicit && !this.feed.isClosing)
      for (const lock of this.inProgress) lock.acknowledgeIfPending(AckType.accept);
    this.inProgress = [];
  }

  close(timeoutMs: number | undefined): Promise<void> {
    const closing = this.feed.close(timeoutMs);
    this.releaseTimer.cancel();
    this.end(this.currentLoop);
    return closing;
  }

  onAcquired(locks: AcquisitionLock[]): void {
    this.queue.add(locks);

    // A fetch can return after its loop has ended, and start() fetches before there is a loop.
    if (!this.currentLoop && !this.feed.isClosing)
      this.releaseTimer.setNoLaterThan(performance.now() + RELEASE_WITHOUT_LOOP_MS);
    this.changes.notifyAll();
  }

  onError(error: KafkaError): void {
    const { onError } = this.options;

    if (onError) callSafely(this.feed.cluster.log, 'onError', () => onError(error));
    else this.error ??= error;
    this.changes.notifyAll();
  }

  onAcknowledgementError(error: AcknowledgementError): void {
    callSafely(this.feed.cluster.log, 'onAcknowledgementError', () =>
      this.options.onAcknowledgementError?.(error),
    );
  }

  onFatal(error: KafkaError): void {
    if (!this.currentLoop) this.feed.cluster.log.error(error.message);
    this.end(this.currentLoop);
  }

  private async *run<Item>(
    loop: AbortController,
    size: number,
    present: (records: ShareRecord<Key, Value>[]) => Item,
  ): AsyncGenerator<Item, void> {
    // A loop that was ended from outside takes a few ticks to finish.
    const mayBegin = (): boolean => !this.currentLoop?.signal.aborted || this.feed.isClosing;
    if (!mayBegin()) await this.changes.until(mayBegin);

    if (this.currentLoop)
      throw new ConfigError('A share consumer feeds one loop at a time. For parallel work use more of them.');

    const { signal } = loop;
    this.currentLoop = loop;
    this.releaseTimer.cancel();
    this.feed.start();

    try {
      while (this.hasRecord() || (await this.waitForRecord(signal))) {
        const records: ShareRecord<Key, Value>[] = [];

        while (records.length < size && this.hasRecord()) {
          const taking = this.take(signal);
          const record = taking instanceof Promise ? await taking : taking;

          if (record) records.push(record);
          else if (this.deserializerBackoff) break;
        }

        if (records.length === 0 && this.deserializerBackoff)
          await this.backOffDeserializer(this.deserializerBackoff, signal);
        if (records.length === 0 || signal.aborted) continue;
        for (const lock of this.decoded.splice(0)) this.inProgress.push(lock);

        yield present(records);
        this.finishInProgress();
      }
    } finally {
      // Both `break` and `throw` in the loop's body end up here, so the records in progress cannot count as finished.
      this.releaseUnused();
      this.clearDeserializerBackoff();
      this.currentLoop = undefined;
      this.changes.notifyAll();
    }
  }

  private end(loop: AbortController | undefined): void {
    loop?.abort();
    this.changes.notifyAll();
  }

  /** Skips records whose lock expired in the queue. The broker delivers those again. */
  private hasRecord(): boolean {
    if (this.error || this.feed.isClosing || this.currentLoop?.signal.aborted) return false;

    const now = performance.now();
    return this.queue.skipLost((lock) => lock.isHeld(now));
  }

  /** Returns false once the loop has ended or the consumer is closed. */
  private async waitForRecord(signal: AbortSignal): Promise<boolean> {
    const { feed } = this;
    const hasEnded = (): boolean => feed.isClosing || signal.aborted;
    if (signal.aborted && !feed.isClosing) return false;
    feed.sizer.endSample();
    this.clearDeserializerBackoff();
    this.isWaiting = true;
    feed.wake();
    await this.changes.until(() => this.hasRecord() || this.error !== undefined || hasEnded());

    const error = feed.failure ?? this.error;
    this.isWaiting = false;
    this.error = undefined;
    feed.sizer.startSample();

    if (error) throw error;
    return !hasEnded();
  }

  /**
   * Deserializes the next record, which stays in the queue until that is done. Returns undefined if it fails, or the
   * loop ends first.
   */
  private take(
    signal: AbortSignal,
  ): ShareRecord<Key, Value> | undefined | Promise<ShareRecord<Key, Value> | undefined> {
    const lock = this.queue.peek()!;

    try {
      const record = this.decoder.decode(lock.raw);
      if (!(record instanceof Promise)) return this.toShareRecord(lock, record);

      return abortable(record, signal).then(
        (ready) => this.toShareRecord(lock, ready),
        (error: DeserializationError) => (signal.aborted ? undefined : this.onSerdeFailure(lock, error)),
      );
    } catch (error) {
      return this.onSerdeFailure(lock, error as DeserializationError);
    }
  }

  private toShareRecord(lock: AcquisitionLock, record: ConsumerRecord<Key, Value>): ShareRecord<Key, Value> {
    this.advance();
    this.decoded.push(lock);
    return new ShareRecord(record, lock);
  }

  /**
   * A bad record is released and reported. After a retriable error it is kept, since releasing would only use up its
   * deliveries.
   */
  private onSerdeFailure(lock: AcquisitionLock, error: DeserializationError): undefined {
    if (isRetriable(error.cause)) {
      this.deserializerBackoff ??= retryBackoff(this.feed.settings);
      this.feed.setProblem(error, 'serde');
      return undefined;
    }

    this.advance();
    if (!this.feed.isClosing) lock.acknowledge(AckType.release);
    this.onError(error);
    return undefined;
  }

  private advance(): void {
    this.queue.shift();
    this.feed.sizer.sampled++;
    this.clearDeserializerBackoff();
  }

  /** Backs off before the deserializer is retried, and renews the locks of the queued records meanwhile. */
  private async backOffDeserializer(backoff: Backoff, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;

    const { lockMs } = this.feed.sizer;
    const now = performance.now();

    for (const lock of this.queue.toArray()) {
      const lockEnd = lock.expiryIfRenewed(lockMs);
      if (lock.isHeld(now) && lockEnd - now < lockMs / 2) lock.acknowledgeIfPending(AckType.renew);
    }

    await this.changes.until(() => signal.aborted, Math.min(backoff.next(), lockMs / 4));
  }

  private clearDeserializerBackoff(): void {
    if (this.deserializerBackoff) this.feed.setProblem(undefined, 'serde');
    this.deserializerBackoff = undefined;
  }

  /**
   * Releases the records that no loop will process. In explicit mode, those in progress are kept, since the application
   * may still acknowledge them. Closing releases everything anyway.
   */
  private releaseUnused(): void {
    const now = performance.now();
    const unused = [
      ...(this.isImplicit ? this.inProgress : []),
      ...this.decoded.splice(0),
      ...this.queue.toArray(),
    ];

    this.inProgress = [];
    this.queue.clear();
    this.feed.sizer.discardSample();

    if (!this.feed.isClosing)
      for (const lock of unused) if (lock.isHeld(now)) lock.acknowledgeIfPending(AckType.release);
  }
}
