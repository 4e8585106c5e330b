import { ConfigError, KafkaError, messageOf, TimeoutError, toKafkaError } from '../../support/errors.js';
import { abortable, ignore, settlesWithin } from '../../support/async.js';
import { checkOptions, rule } from '../../support/options.js';
import { beginCommitEvent } from '../group/commit-event.js';
import { checkOffsets, offerOffsets, type GroupOffsets, type OffsetOffer } from '../group/types.js';
import type { OffsetSource, OffsetToCommit, TransactionOutcome } from '../group/types.js';
import type { CallOptions } from '../common/options.js';
import type { RecordAccumulator } from './record-accumulator.js';
import { SendAllError, TransactionError } from './errors.js';
import { RecordSender } from './record-sender.js';
import type { TransactionalSession } from './transactional-session.js';
import type { ProducerRecord, RawData, RecordMetadata } from './types.js';

/** Options of a producer's or a template's `transaction()`. */
export interface TransactionOptions {
  /**
   * A consumer whose offsets the transaction commits. They cover every record that its loop has received so far, and
   * the finished records of a loop that runs inside the transaction. If the transaction fails, even before it has
   * begun, those records are delivered again.
   */
  readonly consumer?: OffsetSource;
}

export type TransactionCallback<Key, Value, Result> = (
  tx: Transaction<Key, Value>,
) => Result | Promise<Result>;

/** The consumers whose offsets a transaction commits, each with the `OffsetOffer` that supplies those offsets. */
export type OffsetOffers = Map<OffsetSource, OffsetOffer>;

const aConsumer = rule('a consumer', isOffsetSource);

/** An open transaction. If any of its calls fails, it aborts, even if the failure was caught. */
export class Transaction<Key = RawData, Value = RawData> extends RecordSender<Key, Value> {
  /**
   * Set if the transaction was ended while its callback was still running. Later sends that the callback does not await
   * then cause no unhandled rejection.
   *
   * @internal
   */
  isAbandoned = false;

  private readonly calls: Promise<unknown>[] = [];
  private readonly commitEvents: (() => void)[] = [];
  /** How many calls of `sendAll` are still reading their input. */
  private openStreams = 0;
  private lastOffsets: Promise<unknown> | undefined;
  private hasEnded = false;

  /** @internal */
  constructor(
    accumulator: RecordAccumulator,
    private readonly session: TransactionalSession,
    private readonly offers: OffsetOffers,
  ) {
    super(accumulator);
  }

  /**
   * The first error in this transaction. Once it is set, the transaction can only abort.
   *
   * @internal
   */
  get failure(): KafkaError | undefined {
    return this.session.failure;
  }

  /**
   * Whether a record has been waiting for the brokers for longer than `ms`, or is waiting for metadata.
   *
   * @internal
   */
  hasStalledSend(ms: number): boolean {
    return this.accumulator.hasStalledSend(ms);
  }

  /** Sends a record in this transaction. It need not be awaited: the commit waits for it, and fails if it failed. */
  override send(record: ProducerRecord<Key, Value>, options?: CallOptions): Promise<RecordMetadata> {
    const sent = super.send(record, options);
    if (!this.failIfEnded()) sent.catch(this.onFailure);
    else if (this.isAbandoned) sent.catch(ignore);
    return sent;
  }

  /** Sends all records without lingering. If any fail, rejects with a `SendAllError` that has each record's result. */
  override sendAll(
    records: readonly ProducerRecord<Key, Value>[],
    options?: CallOptions,
  ): Promise<RecordMetadata[]>;

  /** Sends a stream of any length, and resolves with the count. It must be awaited inside the transaction. */
  override sendAll(
    records: Iterable<ProducerRecord<Key, Value>> | AsyncIterable<ProducerRecord<Key, Value>>,
    options?: CallOptions,
  ): Promise<number>;

  override sendAll(
    records: Iterable<ProducerRecord<Key, Value>> | AsyncIterable<ProducerRecord<Key, Value>>,
    options?: CallOptions,
  ): Promise<RecordMetadata[] | number> {
    const sent = super.sendAll(records, options);

    if (this.failIfEnded()) {
      if (this.isAbandoned) sent.catch(ignore);
      return sent;
    }

    const watched = sent.then(ignore, (error: unknown) => this.onFailure(toSendAllFailure(error)));

    if (Array.isArray(records)) {
      this.calls.push(watched);
    } else {
      const onEnd = (): number => this.openStreams--;
      this.openStreams++;
      sent.then(onEnd, onEnd);
    }

    return sent;
  }

  /**
   * Commits a consumer's offsets as part of this transaction. Without `offsets`, it commits every record that the
   * consumer's loop has received so far. The group coordinator rejects the offsets if the consumer has lost its
   * partitions in the meantime.
   *
   * @example
   * ```ts
   * for await (const record of consumer) {
   *   await producer.transaction(
   *     async (tx) => {
   *       await tx.send({ topic: 'orders-copy', key: record.key, value: record.value });
   *       await tx.sendOffsets(consumer);
   *     },
   *     { consumer }, // Rewinds the consumer even if the transaction fails before sendOffsets.
   *   );
   * }
   * ```
   */
  sendOffsets(consumer: OffsetSource, offsets?: readonly OffsetToCommit[]): Promise<void> {
    if (this.failIfEnded()) return Promise.reject(this.rejection);

    return this.track(this.commitOffsets(this.takeOffsets(consumer, offsets)));
  }

  /**
   * Sends the offsets of the `consumer` option, before the callback runs.
   *
   * @internal
   */
  async begin(): Promise<void> {
    for (const offer of this.offers.values()) await this.track(this.commitOffsets(offer.takeFirst()));
  }

  /**
   * Waits for all sends and then sends the consumers' remaining offsets, after the callback has succeeded.
   *
   * @internal
   */
  async complete(): Promise<void> {
    if (this.openStreams > 0) {
      this.onFailure(
        new ConfigError(
          'The transaction returned while tx.sendAll() was reading its input. Await that call.',
        ),
      );
    }

    await this.finish();

    for (const offer of this.offers.values())
      if (!this.failure) await this.track(this.commitOffsets(offer.takeLast()));
  }

  /**
   * Rejects further calls, and waits for those already made.
   *
   * @internal
   */
  async finish(): Promise<void> {
    this.rejection = new KafkaError(
      'TRANSACTION_ENDED',
      'This transaction has ended. Await all its work inside it.',
    );
    await Promise.all([this.accumulator.flush(), ...this.calls]);
  }

  /** @internal */
  onEnded(outcome: TransactionOutcome): void {
    this.hasEnded = true;
    endOffers(this.offers, outcome);
    if (outcome === 'committed') for (const publish of this.commitEvents) publish();
  }

  /** The session outlives this transaction, so a failure that arrives after its end must not affect the next one. */
  private readonly onFailure = (error: unknown): void => {
    if (this.hasEnded) return;

    this.session.onFailure(toKafkaError(error));
    this.endStreams(this.session.failure!);
  };

  /**
   * Returns whether the callback has already returned, and if so fails the transaction. A late call is still part of
   * the callback's work, so the transaction must not commit without it.
   */
  private failIfEnded(): boolean {
    if (this.rejection) this.onFailure(this.rejection);
    return this.rejection !== undefined;
  }

  private track<T>(call: Promise<T>): Promise<T> {
    this.calls.push(call.then(ignore, this.onFailure));
    return call;
  }

  private async takeOffsets(
    consumer: OffsetSource,
    given?: readonly OffsetToCommit[],
  ): Promise<GroupOffsets> {
    if (!isOffsetSource(consumer)) {
      throw new ConfigError(
        'sendOffsets() takes the consumer whose offsets these are, as in tx.sendOffsets(consumer).',
      );
    }

    const offer = this.offers.get(consumer) ?? consumer[offerOffsets](false);
    if (!('take' in offer)) return offer;

    this.offers.set(consumer, offer);
    return offer.take(given && checkOffsets(given));
  }

  /** Sends offsets in the order of the calls, so that an earlier offset cannot overwrite a later one. */
  private commitOffsets(taking: Promise<GroupOffsets | undefined>): Promise<void> {
    const sending = Promise.allSettled([taking, this.lastOffsets]).then(async () =>
      this.writeOffsets(await taking),
    );

    this.lastOffsets = sending;
    return sending;
  }

  private async writeOffsets(taken: GroupOffsets | undefined): Promise<void> {
    // No more records are expected for these batches, so lingering would only delay the commit.
    this.accumulator.stopLingering();
    if (!taken || taken.offsets.length === 0) return;

    const { group, offsets } = taken;
    const { clientId } = this.accumulator.settings;
    const publish = beginCommitEvent({ clientId, groupId: group.groupId, isTransactional: true }, offsets);

    if (publish) this.commitEvents.push(publish);
    await this.session.sendOffsets(group, offsets);
  }
}

/**
 * Calls `run` with the map of consumers whose offsets its transaction commits, and afterwards reports an abort to those
 * that have not been told an outcome. The `consumer` option is registered first, because its records must be
 * redelivered even if the transaction fails before it begins.
 */
export async function withOffsetOffers<Result>(
  owner: string,
  options: TransactionOptions = {},
  run: (offers: OffsetOffers) => Promise<Result>,
): Promise<Result> {
  const consumer = isOffsetSource(options?.consumer) ? options.consumer : undefined;
  const offer = consumer?.[offerOffsets](true);
  const offers: OffsetOffers = new Map(consumer && offer && 'take' in offer ? [[consumer, offer]] : []);

  try {
    checkOptions(owner, options, { consumer: aConsumer });
    return await run(offers);
  } finally {
    endOffers(offers, 'aborted');
  }
}

function endOffers(offers: OffsetOffers, outcome: TransactionOutcome): void {
  for (const offer of offers.values()) offer.end(outcome);
  offers.clear();
}

/**
 * Wraps an error that the input of `sendAll` threw, so that it is not taken for this producer's own, even if its code
 * is `PRODUCER_FENCED`.
 */
function toSendAllFailure(cause: unknown): KafkaError {
  return cause instanceof SendAllError
    ? cause
    : new KafkaError(
        'INPUT_FAILED',
        `tx.sendAll() did not get to the end of its input: ${messageOf(cause)}`,
        { cause },
      );
}

function isOffsetSource(value: unknown): value is OffsetSource {
  return typeof (value as OffsetSource | undefined)?.[offerOffsets] === 'function';
}

/** Runs one producer's transactions, one at a time. */
export class TransactionRunner {
  private last: Promise<unknown> = Promise.resolve();
  private finished = 0;

  constructor(
    private readonly accumulator: RecordAccumulator,
    private readonly session: TransactionalSession,
    private readonly signal: AbortSignal,
  ) {}

  run<Key, Value, Result>(
    work: TransactionCallback<Key, Value, Result>,
    offers: OffsetOffers,
  ): Promise<Result> {
    const previous = this.last;
    const result = this.waitFor(previous).then(() => this.runNow(work, offers));

    this.last = Promise.allSettled([previous, result]).then(ignore);
    return result;
  }

  /** Waits for all requested transactions, but gives up if one of them hangs. */
  finish(): Promise<void> {
    return this.waitFor(this.last).catch(ignore);
  }

  /** Waits for the earlier transactions. It times out only if a whole timeout passes without any of them finishing. */
  private async waitFor(previous: Promise<unknown>): Promise<void> {
    const { maxBlockMs, transactionTimeoutMs } = this.accumulator.settings;
    const timeoutMs = Math.min(transactionTimeoutMs + maxBlockMs, 0x7fffffff);

    for (let seen = -1; seen < this.finished;) {
      seen = this.finished;
      if (await settlesWithin(abortable(previous, this.signal), timeoutMs))
        return this.signal.throwIfAborted();
    }

    throw new TimeoutError(
      `The producer's open transaction has not ended after ${timeoutMs} ms. A producer runs one at a time, so ` +
        'transaction() cannot be called from inside another.',
    );
  }

  private async runNow<Key, Value, Result>(
    work: TransactionCallback<Key, Value, Result>,
    offers: OffsetOffers,
  ): Promise<Result> {
    const tx = new Transaction<Key, Value>(this.accumulator, this.session, offers);
    let outcome: TransactionOutcome = 'aborted';

    try {
      await this.session.begin();
      const result = await this.runCallback(tx, work);

      await this.session.commit().catch((error: unknown) => {
        if (error instanceof TransactionError) outcome = error.outcome;
        throw error;
      });

      outcome = 'committed';
      return result;
    } finally {
      // Notify the consumers before the next transaction starts, because it may depend on their positions.
      tx.onEnded(outcome);
      this.finished++;
    }
  }

  private async runCallback<Key, Value, Result>(
    tx: Transaction<Key, Value>,
    work: TransactionCallback<Key, Value, Result>,
  ): Promise<Result> {
    const { session } = this;

    try {
      await tx.begin();
      const result = await work(tx);
      await tx.complete();

      if (session.failure) throw session.failure;
      return result;
    } catch (error) {
      // Let sends that were not awaited finish and be aborted with the rest. Failing them could cause unhandled
      // rejections.
      await tx.finish();
      await session.abort();
      throw session.isProducerError(error) ? session.toError(error) : error;
    }
  }
}
