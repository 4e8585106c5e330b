import { ConfigError, KafkaError, TimeoutError, toKafkaError } from '../../errors.js';
import { abortable, ignore, settlesWithin } from '../../support/async.js';
import { checkOptions, rule } from '../../support/options.js';
import { beginCommitEvent } from '../group/commit-event.js';
import { checkOffsets, offerOffsets, type OffsetSource, type OffsetToCommit } from '../group/types.js';
import type { CallOptions } from '../options.js';
import type { Accumulator } from './accumulator.js';
import { RecordSender } from './record-sender.js';
import type { TransactionalSession } from './transactional-session.js';
import type { ProducerRecord, RawData, RecordMetadata } from './types.js';

/** Options of `producer.transaction()`. */
export interface TransactionOptions {
  /**
   * Commits all that this consumer's loop has been handed. If the transaction fails, even before it has begun, those
   * records come again.
   */
  readonly consumer?: OffsetSource;
}

type Work<Key, Value, Result> = (tx: Transaction<Key, Value>) => Result | Promise<Result>;

const aConsumer = rule('a consumer', isOffsetSource);

/** An open transaction. If any of its calls fails, it aborts, even if the failure was caught. */
export class Transaction<Key = RawData, Value = RawData> extends RecordSender<Key, Value> {
  private readonly commits: Promise<void>[] = [];
  private readonly confirmations: (() => void)[] = [];

  /** @internal */
  constructor(
    accumulator: Accumulator,
    private readonly session: TransactionalSession,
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
    if (!this.refusal) sent.catch(ignore);
    return sent;
  }

  /**
   * Commits a consumer's offsets with this transaction: those given, or else all that its loop has been handed.
   * The group refuses them if the consumer has lost its partitions meanwhile.
   */
  sendOffsets(consumer: OffsetSource, offsets?: readonly OffsetToCommit[]): Promise<void> {
    if (this.refusal) return Promise.reject(this.refusal);

    const commit = this.commitOffsets(consumer, offsets);
    this.commits.push(commit.catch((error: unknown) => this.session.onFailure(toKafkaError(error))));
    return commit;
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
    await Promise.all([this.accumulator.flush(), ...this.commits]);
  }

  /** @internal */
  onCommitted(): void {
    for (const confirm of this.confirmations) confirm();
  }

  private async commitOffsets(consumer: OffsetSource, given?: readonly OffsetToCommit[]): Promise<void> {
    if (!isOffsetSource(consumer)) {
      throw new ConfigError(
        'sendOffsets() takes the consumer whose offsets these are, as in tx.sendOffsets(consumer).',
      );
    }

    const { group, offsets, confirm } = consumer[offerOffsets](given && checkOffsets(given));
    const { clientId } = this.accumulator.settings;
    const publish = beginCommitEvent({ clientId, groupId: group.groupId, isTransactional: true }, offsets);

    this.confirmations.push(confirm);
    if (publish) this.confirmations.push(publish);

    // Nothing more can join these batches, so lingering would only hold the commit up.
    this.accumulator.hurry();
    if (offsets.length > 0) await this.session.sendOffsets(group, offsets);
  }
}

/** The consumer hears of the transaction at once, since `work` is never called if that cannot begin. */
export function bindToConsumer<Key, Value, Result>(
  work: Work<Key, Value, Result>,
  options: TransactionOptions,
): Work<Key, Value, Result> {
  checkOptions('producer.transaction()', options, { consumer: aConsumer });

  const { consumer } = options;
  if (!consumer) return work;

  try {
    consumer[offerOffsets](undefined);
  } catch {
    // `sendOffsets` meets the same refusal, and makes it the transaction's failure.
  }

  return (tx) => tx.sendOffsets(consumer).then(() => work(tx));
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

  run<Key, Value, Result>(work: Work<Key, Value, Result>): Promise<Result> {
    const previous = this.last;
    const result = this.waitFor(previous).then(() => this.runNow(work));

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

  private async runNow<Key, Value, Result>(work: Work<Key, Value, Result>): Promise<Result> {
    try {
      await this.session.begin();

      const tx = new Transaction<Key, Value>(this.accumulator, this.session);
      const result = await this.perform(tx, work);

      await this.session.commit();
      tx.onCommitted();
      return result;
    } finally {
      this.finished++;
    }
  }

  private async perform<Key, Value, Result>(
    tx: Transaction<Key, Value>,
    work: Work<Key, Value, Result>,
  ): Promise<Result> {
    const { session } = this;

    try {
      const result = await work(tx);
      await tx.finish();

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
