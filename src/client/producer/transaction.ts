import { ConfigError, KafkaError, messageOf, TimeoutError, toKafkaError } from '../../support/errors.js';
import { abortable, ignore, settlesWithin } from '../../support/async.js';
import { checkOptions, rule } from '../../support/options.js';
import { beginCommitEvent } from '../group/commit-event.js';
import { checkOffsets, offerOffsets, type GroupOffsets, type OffsetOffer } from '../group/types.js';
import type { OffsetSource, OffsetToCommit, TransactionOutcome } from '../group/types.js';
import type { CallOptions } from '../common/options.js';
import type { Accumulator } from './accumulator.js';
import { SendAllError, TransactionError } from './errors.js';
import { RecordSender } from './record-sender.js';
import type { TransactionalSession } from './transactional-session.js';
import type { ProducerRecord, RawData, RecordMetadata } from './types.js';

/** Options of a producer's or a template's `transaction()`. */
export interface TransactionOptions {
  /**
   * Commits all that this consumer's loop has been handed, and the done records of a loop that runs inside the
   * transaction. If the transaction fails, even before it has begun, those records come again.
   */
  readonly consumer?: OffsetSource;
}

export type Work<Key, Value, Result> = (tx: Transaction<Key, Value>) => Result | Promise<Result>;

/** The consumers whose offsets a transaction commits. */
export type Offers = Map<OffsetSource, OffsetOffer>;

const aConsumer = rule('a consumer', isOffsetSource);

/** An open transaction. If any of its calls fails, it aborts, even if the failure was caught. */
export class Transaction<Key = RawData, Value = RawData> extends RecordSender<Key, Value> {
  /**
   * Set if it was ended while its work still runs, which is then not to blame for the sends that it does not await.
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
    accumulator: Accumulator,
    private readonly session: TransactionalSession,
    private readonly offers: Offers,
  ) {
    super(accumulator);
  }

  /**
   * The first call of this transaction that failed. It can then only abort.
   * @internal
   */
  get failure(): KafkaError | undefined {
    return this.session.failure;
  }

  /** It need not be awaited: the commit waits for it, and reports its failure. */
  override send(record: ProducerRecord<Key, Value>, options?: CallOptions): Promise<RecordMetadata> {
    const sent = super.send(record, options);
    if (!this.refuses()) sent.catch(this.onFailure);
    else if (this.isAbandoned) sent.catch(ignore);
    return sent;
  }

  /** Sends every record without lingering. Rejects with a `SendAllError` that tells what became of each. */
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
    if (this.refuses()) return sent;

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
   * Commits a consumer's offsets with this transaction: those given, or else all that its loop has been handed.
   * The group refuses them if the consumer has lost its partitions meanwhile.
   */
  sendOffsets(consumer: OffsetSource, offsets?: readonly OffsetToCommit[]): Promise<void> {
    if (this.refuses()) return Promise.reject(this.refusal);

    return this.track(this.commitOffsets(this.takeOffsets(consumer, offsets)));
  }

  /**
   * Sends the offsets of the option `consumer`.
   * @internal
   */
  async begin(): Promise<void> {
    for (const offer of this.offers.values()) await this.track(this.commitOffsets(offer.takeFirst()));
  }

  /**
   * Sends the offsets that the consumers have left to send, once the work has succeeded.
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
   * Refuses further calls, and waits for those that were made.
   * @internal
   */
  async finish(): Promise<void> {
    this.refusal = new KafkaError(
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

  /** The session outlives this transaction, so a failure that comes after its end must not reach the next. */
  private readonly onFailure = (error: unknown): void => {
    if (this.hasEnded) return;

    this.session.onFailure(toKafkaError(error));
    this.endStreams(this.session.failure!);
  };

  /** A call that comes after the work has returned is part of that work, which must not commit without it. */
  private refuses(): boolean {
    if (this.refusal) this.onFailure(this.refusal);
    return this.refusal !== undefined;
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

  /** Offsets are sent in the order of the calls, so that an earlier one cannot replace a later. */
  private commitOffsets(taking: Promise<GroupOffsets | undefined>): Promise<void> {
    const sending = Promise.allSettled([taking, this.lastOffsets]).then(async () =>
      this.writeOffsets(await taking),
    );

    this.lastOffsets = sending;
    return sending;
  }

  private async writeOffsets(taken: GroupOffsets | undefined): Promise<void> {
    // Nothing more can join these batches, so lingering would only hold the commit up.
    this.accumulator.hurry();
    if (!taken || taken.offsets.length === 0) return;

    const { group, offsets } = taken;
    const { clientId } = this.accumulator.settings;
    const publish = beginCommitEvent({ clientId, groupId: group.groupId, isTransactional: true }, offsets);

    if (publish) this.commitEvents.push(publish);
    await this.session.sendOffsets(group, offsets);
  }
}

/**
 * Tells the consumers how the transaction that `run` makes has ended. That of the option `consumer` hears of it at
 * once, since it may fail before it has begun.
 */
export async function withOffers<Result>(
  owner: string,
  options: TransactionOptions = {},
  run: (offers: Offers) => Promise<Result>,
): Promise<Result> {
  const consumer = isOffsetSource(options?.consumer) ? options.consumer : undefined;
  const offer = consumer?.[offerOffsets](true);
  const offers: Offers = new Map(consumer && offer && 'take' in offer ? [[consumer, offer]] : []);

  try {
    checkOptions(owner, options, { consumer: aConsumer });
    return await run(offers);
  } finally {
    endOffers(offers, 'aborted');
  }
}

function endOffers(offers: Offers, outcome: TransactionOutcome): void {
  for (const offer of offers.values()) offer.end(outcome);
  offers.clear();
}

/** What the input threw says nothing about this producer, even if it is another one's `PRODUCER_FENCED`. */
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
    private readonly accumulator: Accumulator,
    private readonly session: TransactionalSession,
    private readonly signal: AbortSignal,
  ) {}

  run<Key, Value, Result>(work: Work<Key, Value, Result>, offers: Offers): Promise<Result> {
    const previous = this.last;
    const result = this.waitFor(previous).then(() => this.runNow(work, offers));

    this.last = Promise.allSettled([previous, result]).then(ignore);
    return result;
  }

  /** Waits for the transactions that were asked for, unless one of them hangs. */
  finish(): Promise<void> {
    return this.waitFor(this.last).catch(ignore);
  }

  private async waitFor(previous: Promise<unknown>): Promise<void> {
    const { maxBlockMs, transactionTimeoutMs } = this.accumulator.settings;
    const patienceMs = Math.min(transactionTimeoutMs + maxBlockMs, 0x7fffffff);

    for (let seen = -1; seen < this.finished;) {
      seen = this.finished;
      if (await settlesWithin(abortable(previous, this.signal), patienceMs))
        return this.signal.throwIfAborted();
    }

    throw new TimeoutError(
      `The producer's open transaction has not ended after ${patienceMs} ms. A producer runs one at a time, so ` +
        'transaction() cannot be called from inside another.',
    );
  }

  private async runNow<Key, Value, Result>(work: Work<Key, Value, Result>, offers: Offers): Promise<Result> {
    const tx = new Transaction<Key, Value>(this.accumulator, this.session, offers);
    let outcome: TransactionOutcome = 'aborted';

    try {
      await this.session.begin();
      const result = await this.perform(tx, work);

      await this.session.commit().catch((error: unknown) => {
        if (error instanceof TransactionError) outcome = error.outcome;
        throw error;
      });

      outcome = 'committed';
      return result;
    } finally {
      // The next transaction may depend on where this one leaves the consumers.
      tx.onEnded(outcome);
      this.finished++;
    }
  }

  private async perform<Key, Value, Result>(
    tx: Transaction<Key, Value>,
    work: Work<Key, Value, Result>,
  ): Promise<Result> {
    const { session } = this;

    try {
      await tx.begin();
      const result = await work(tx);
      await tx.complete();

      if (session.failure) throw session.failure;
      return result;
    } catch (error) {
      // Sends that nobody awaited are let through, to be aborted with the rest, rather than rejected unheard.
      await tx.finish();
      await session.abort();
      throw session.isOwn(error) ? session.toError(error) : error;
    }
  }
}
