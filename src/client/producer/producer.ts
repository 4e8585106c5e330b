import { closedError, ConfigError } from '../../support/errors.js';
import { abortable, createLifetime, settlesWithin } from '../../support/async.js';
import type { Cluster } from '../cluster/cluster.js';
import { checkCloseOptions, type CallOptions, type CloseOptions } from '../common/options.js';
import { RecordAccumulator } from './record-accumulator.js';
import { toProducerSettings, type ProducerOptions, type ProducerSettings } from './options.js';
import { RecordSender } from './record-sender.js';
import {
  IdempotentSession,
  plainSession,
  type ProducerSession,
  type ProducerSessionHost,
} from './session.js';
import {
  TransactionRunner,
  withOffsetOffers,
  type Transaction,
  type TransactionOptions,
} from './transaction.js';
import type { OffsetOffers, TransactionCallback } from './transaction.js';
import { TransactionalSession } from './transactional-session.js';
import type { RawData } from './types.js';

/** Writes records to Kafka. It batches concurrent sends, so one producer can serve a whole application. */
export class Producer<Key = RawData, Value = RawData>
  extends RecordSender<Key, Value>
  implements AsyncDisposable
{
  private readonly lifetime: AbortController;
  private readonly transactions: TransactionRunner | undefined;
  private closing: Promise<void> | undefined;

  /** @internal */
  constructor(
    cluster: Cluster,
    options: ProducerOptions<Key, Value>,
    private readonly onClosed: () => void,
  ) {
    const settings = toProducerSettings(cluster.settings, options);
    const lifetime = createLifetime();

    super(
      new RecordAccumulator(cluster, settings, (host) =>
        sessionFor(cluster, settings, host, lifetime.signal),
      ),
    );
    this.lifetime = lifetime;

    const { accumulator } = this;

    if (accumulator.session instanceof TransactionalSession) {
      this.transactions = new TransactionRunner(accumulator, accumulator.session, lifetime.signal);
      this.rejection = new ConfigError(
        'A producer with a transactionalId sends only in transactions: producer.transaction((tx) => tx.send(record)).',
      );
    }
  }

  /**
   * Runs `work` in a transaction, which commits when it returns and aborts when it throws. Failures from Kafka are
   * thrown as a `TransactionError`. The producer needs a `transactionalId`, and runs one transaction at a time.
   *
   * @example
   * ```ts
   * const payments = kafka.producer({ transactionalId: 'payments-1' });
   *
   * await payments.transaction(async (tx) => {
   *   await tx.send({ topic: 'debits', value: debit });
   *   await tx.send({ topic: 'credits', value: credit });
   * });
   * ```
   */
  async transaction<Result>(
    work: (tx: Transaction<Key, Value>) => Result | Promise<Result>,
    options?: TransactionOptions,
  ): Promise<Result> {
    return withOffsetOffers('producer.transaction()', options, (offers) => this.runTransaction(work, offers));
  }

  /**
   * Like `transaction`, for a caller that has already called `withOffsetOffers`.
   *
   * @internal
   */
  runTransaction<Result>(
    work: TransactionCallback<Key, Value, Result>,
    offers: OffsetOffers,
  ): Promise<Result> {
    if (this.closing) throw closedError('producer');
    if (!this.transactions) throw new ConfigError('Transactions need a producer with a transactionalId.');

    return this.transactions.run(work, offers);
  }

  /**
   * From now on, no record is written after an earlier one has failed. Records queued behind a failure in its partition
   * fail too, and so does the rest of an array after a rejected record. Each has the first `SendError` as its `cause`.
   *
   * @internal
   */
  failInOrder(): void {
    this.accumulator.failsInOrder = true;
  }

  /** Sends all buffered records at once, and resolves when each has succeeded or failed. */
  flush(options?: CallOptions): Promise<void> {
    return abortable(this.accumulator.flush(), options?.signal);
  }

  /**
   * Flushes the buffered records and disconnects. Records still unfinished after `timeoutMs` fail with code `CLOSED`.
   */
  async close(options: CloseOptions = {}): Promise<void> {
    checkCloseOptions('producer.close()', options);
    this.closing ??= this.drain();

    if (options.timeoutMs === undefined) await this.closing;
    else await settlesWithin(this.closing, options.timeoutMs);

    this.lifetime.abort(closedError('producer'));
    this.accumulator.close(closedError('producer'));
    this.onClosed();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  private async drain(): Promise<void> {
    this.rejection = closedError('producer');

    await this.transactions?.finish();
    await this.accumulator.flush();
  }
}

function sessionFor(
  cluster: Cluster,
  settings: ProducerSettings,
  host: ProducerSessionHost,
  signal: AbortSignal,
): ProducerSession {
  if (settings.transactionalId !== undefined)
    return new TransactionalSession(cluster, settings, host, signal);
  return settings.enableIdempotence ? new IdempotentSession(cluster, settings, host, signal) : plainSession;
}
