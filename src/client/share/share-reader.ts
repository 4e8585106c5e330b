import { ConfigError, isRetriable, type KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { abortable, DeadlineTimer, Condition } from '../../support/async.js';
import { callSafely } from '../../support/log.js';
import type { Backoff } from '../../support/retry.js';
import { retryBackoff } from '../cluster/cluster.js';
import type { DeserializationError } from '../consumer/errors.js';
import { RecordDecoder } from '../consumer/record-decoder.js';
import { AckType, type AcknowledgementError } from './acknowledgements.js';
import { ShareRecord, type Lease } from './lease.js';
import type { ShareConsumerOptions } from './options.js';
import { ShareFeed, type ShareClient, type ShareDelivery } from './share-feed.js';

/** How long acquired records wait for a loop to start before they are released, which costs each a delivery. */
const UNCLAIMED_MS = 1000;

/**
 * Connects a share consumer's feed to its `for await` loops. It queues acquired records, deserializes them, and accepts
 * or releases those that the loop's body is done with.
 */
export class ShareReader<Key, Value> implements ShareDelivery {
  readonly feed: ShareFeed;

  private readonly decoder: RecordDecoder<Key, Value>;
  private readonly isImplicit: boolean;
  private readonly bell = new Condition();
  private readonly unclaimed = new DeadlineTimer(() => this.giveBack());
  private waiting: Lease[] = [];
  private next = 0;
  /**
   * The records of the next batch that are deserialized already, while an asynchronous deserializer works on another.
   */
  private readonly decoded: Lease[] = [];
  private held: Lease[] = [];
  private isAsking = false;
  /** Belongs to the running loop. It aborts when that loop ends, or the consumer closes. */
  private running: AbortController | undefined;
  /** Set while deserializing the next record fails with a retriable error, such as a schema registry outage. */
  private outage: Backoff | undefined;
  private error: KafkaError | undefined;
  /** When the body began on what was last acquired, and how much of that it has been given. */
  private helping = { since: 0, count: 0 };

  constructor(
    client: ShareClient,
    private readonly options: ShareConsumerOptions<Key, Value>,
  ) {
    this.feed = new ShareFeed(client, options, this);
    this.decoder = new RecordDecoder(options.key, options.value);
    this.isImplicit = options.shareAcknowledgementMode !== 'explicit';
  }

  get isHungry(): boolean {
    return this.isAsking && !this.error && this.next === this.waiting.length;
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

  finishHeld(): void {
    if (this.isImplicit && !this.feed.isClosing)
      for (const lease of this.held) lease.settleIfOpen(AckType.accept);
    this.held = [];
  }

  close(timeoutMs: number | undefined): Promise<void> {
    const closing = this.feed.close(timeoutMs);
    this.unclaimed.cancel();
    this.end(this.running);
    return closing;
  }

  onAcquired(leases: Lease[]): void {
    this.waiting = this.waiting.slice(this.next).concat(leases);
    this.next = 0;

    // A fetch can return after its loop has ended, and start() fetches before there is a loop.
    if (!this.running && !this.feed.isClosing)
      this.unclaimed.setNoLaterThan(performance.now() + UNCLAIMED_MS);
    this.bell.notifyAll();
  }

  onError(error: KafkaError): void {
    const { onError } = this.options;

    if (onError) callSafely(this.feed.cluster.log, 'onError', () => onError(error));
    else this.error ??= error;
    this.bell.notifyAll();
  }

  onAcknowledgementError(error: AcknowledgementError): void {
    callSafely(this.feed.cluster.log, 'onAcknowledgementError', () =>
      this.options.onAcknowledgementError?.(error),
    );
  }

  onFatal(): void {
    if (!this.running) this.feed.cluster.log.error(this.feed.failure!.message);
    this.end(this.running);
  }

  private async *run<Item>(
    loop: AbortController,
    size: number,
    present: (records: ShareRecord<Key, Value>[]) => Item,
  ): AsyncGenerator<Item, void> {
    // A loop that was ended from outside takes a few ticks to finish.
    const mayBegin = (): boolean => !this.running?.signal.aborted || this.feed.isClosing;
    if (!mayBegin()) await this.bell.until(mayBegin);

    if (this.running)
      throw new ConfigError('A share consumer feeds one loop at a time. For parallel work use more of them.');

    const { signal } = loop;
    this.running = loop;
    this.unclaimed.cancel();
    this.feed.start();

    try {
      while (this.hasRecord() || (await this.waitForRecord(signal))) {
        const records: ShareRecord<Key, Value>[] = [];

        while (records.length < size && this.hasRecord()) {
          const taking = this.take(signal);
          const record = taking instanceof Promise ? await taking : taking;

          if (record) records.push(record);
          else if (this.outage) break;
        }

        if (records.length === 0 && this.outage) await this.waitOutOutage(this.outage, signal);
        if (records.length === 0 || signal.aborted) continue;
        for (const lease of this.decoded.splice(0)) this.held.push(lease);

        yield present(records);
        this.finishHeld();
      }
    } finally {
      // Both `break` and `throw` in the loop's body end up here, so the records in progress cannot count as finished.
      this.giveBack();
      this.endOutage();
      this.running = undefined;
      this.bell.notifyAll();
    }
  }

  private end(loop: AbortController | undefined): void {
    loop?.abort();
    this.bell.notifyAll();
  }

  /** Skips records whose lock expired in the queue. The broker delivers those again. */
  private hasRecord(): boolean {
    if (this.error || this.feed.isClosing || this.running?.signal.aborted) return false;

    const now = performance.now();
    while (this.waiting[this.next]?.isHeld(now) === false) this.next++;
    return this.next < this.waiting.length;
  }

  /** Returns false once the loop has ended or the consumer is closed. */
  private async waitForRecord(signal: AbortSignal): Promise<boolean> {
    const { feed, helping } = this;
    const hasEnded = (): boolean => feed.isClosing || signal.aborted;
    if (signal.aborted && !feed.isClosing) return false;
    if (helping.count > 0) feed.appetite.onFinished(helping.count, performance.now() - helping.since);

    this.endOutage();
    this.isAsking = true;
    feed.wake();
    await this.bell.until(() => this.hasRecord() || this.error !== undefined || hasEnded());

    const error = feed.failure ?? this.error;
    this.isAsking = false;
    this.error = undefined;
    this.helping = { since: performance.now(), count: 0 };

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
    const lease = this.waiting[this.next]!;

    try {
      const record = this.decoder.decode(lease.raw);
      if (!(record instanceof Promise)) return this.offer(lease, record);

      return abortable(record, signal).then(
        (ready) => this.offer(lease, ready),
        (error: DeserializationError) => (signal.aborted ? undefined : this.onSerdeFailure(lease, error)),
      );
    } catch (error) {
      return this.onSerdeFailure(lease, error as DeserializationError);
    }
  }

  private offer(lease: Lease, record: ConsumerRecord<Key, Value>): ShareRecord<Key, Value> {
    this.advance();
    this.decoded.push(lease);
    return new ShareRecord(record, lease);
  }

  /**
   * A bad record is released and reported. After a retriable error it is kept, since releasing would only use up its
   * deliveries.
   */
  private onSerdeFailure(lease: Lease, error: DeserializationError): undefined {
    if (isRetriable(error.cause)) {
      this.outage ??= retryBackoff(this.feed.settings);
      this.feed.onTrouble('serde', error);
      return undefined;
    }

    this.advance();
    if (!this.feed.isClosing) lease.settle(AckType.release);
    this.onError(error);
    return undefined;
  }

  private advance(): void {
    this.next++;
    this.helping.count++;
    this.endOutage();
  }

  /** Backs off before the deserializer is retried, and renews the locks of the queued records meanwhile. */
  private async waitOutOutage(backoff: Backoff, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;

    const { lockMs } = this.feed.appetite;
    const now = performance.now();

    for (const lease of this.waiting.slice(this.next)) {
      const lockEnd = Math.max(lease.expiresAt, lease.renewalAskedAt + lockMs);
      if (lease.isHeld(now) && lockEnd - now < lockMs / 2) lease.settleIfOpen(AckType.renew);
    }

    await this.bell.until(() => signal.aborted, Math.min(backoff.next(), lockMs / 4));
  }

  private endOutage(): void {
    if (this.outage) this.feed.onTrouble('serde', undefined);
    this.outage = undefined;
  }

  /**
   * Releases the records that no loop will process. In explicit mode, those in progress are kept, since the application
   * may still acknowledge them. Closing releases everything anyway.
   */
  private giveBack(): void {
    const now = performance.now();
    const unused = [
      ...(this.isImplicit ? this.held : []),
      ...this.decoded.splice(0),
      ...this.waiting.slice(this.next),
    ];

    [this.held, this.waiting, this.next] = [[], [], 0];
    this.helping.count = 0;

    if (!this.feed.isClosing)
      for (const lease of unused) if (lease.isHeld(now)) lease.settleIfOpen(AckType.release);
  }
}
