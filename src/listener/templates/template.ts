import type { OffsetSource, OffsetToCommit } from '../../client/group/types.js';
import type { Kafka } from '../../client/kafka.js';
import { aName, type CallOptions, type CloseOptions } from '../../client/common/options.js';
import { PRODUCER_RULES, type ProducerOptions } from '../../client/producer/options.js';
import type { Producer } from '../../client/producer/producer.js';
import {
  withOffsetOffers,
  type Transaction,
  type TransactionOptions,
} from '../../client/producer/transaction.js';
import type { RawData } from '../../client/producer/types.js';
import { checkTopicName } from '../../client/common/topic-partition.js';
import { ConfigError } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { aFunction, anInteger, aString, checkOptions, rule, type Rules } from '../../support/options.js';
import { TemplateOperations, type TemplateSendOptions } from './template-operations.js';
import { ProducerPool } from './producer-pool.js';

/** The options of `app.template()`. They include a producer's options. */
export interface TemplateOptions<Key = RawData, Value = RawData>
  extends Omit<ProducerOptions<Key, Value>, 'transactionalId'>, TemplateSendOptions<Key, Value> {
  /** Enables `transaction()`. It must differ between running instances, and should be the same after a restart. */
  transactionalIdPrefix?: string;
  /** The maximum number of open transactions. Further ones wait. The default is 10. */
  maxTransactions?: number;
}

const DEFAULT_MAX_TRANSACTIONS = 10;

export const TEMPLATE_RULES: Rules<TemplateOptions & { transactionalId?: never }> = {
  ...PRODUCER_RULES,
  transactionalId: rule('left out, since a template takes transactionalIdPrefix', () => false),
  defaultTopic: aString,
  onSuccess: aFunction,
  onError: aFunction,
  transactionalIdPrefix: aName,
  maxTransactions: anInteger(1),
};

/**
 * Sends records, like Spring's `KafkaTemplate`. It adds a default topic, success and error callbacks, and concurrent
 * transactions to a producer. Created by `app.template()`.
 */
export class Template<Key = RawData, Value = RawData>
  extends TemplateOperations<Key, Value>
  implements AsyncDisposable
{
  readonly #producer: Producer<Key, Value>;
  readonly #pool: ProducerPool<Key, Value> | undefined;
  readonly #wrap: (tx: Transaction<Key, Value>) => TemplateTransaction<Key, Value>;
  readonly #onClosed: () => void;

  /** @internal */
  constructor(kafka: Kafka, options: TemplateOptions<Key, Value>, onClosed: () => void) {
    checkOptions('app.template()', options, TEMPLATE_RULES);

    const {
      defaultTopic,
      onSuccess,
      onError,
      transactionalIdPrefix: prefix,
      maxTransactions,
      ...rest
    } = options;
    const sendOptions = { defaultTopic, onSuccess, onError };
    if (defaultTopic !== undefined) checkTopicName(defaultTopic);

    const producer = kafka.producer(rest);
    super(producer, sendOptions, kafka.cluster.log);

    this.#producer = producer;
    this.#pool = prefix
      ? new ProducerPool(kafka, rest, { prefix, max: maxTransactions ?? DEFAULT_MAX_TRANSACTIONS })
      : undefined;
    this.#wrap = (tx) => new TemplateTransaction(tx, sendOptions, kafka.cluster.log);
    this.#onClosed = onClosed;
  }

  /**
   * Runs `work` in a transaction, which commits if `work` returns and aborts if it throws. It requires
   * `transactionalIdPrefix`.
   *
   * Unlike a producer's `transaction()`, concurrent calls each get their own producer. Calls with the same `consumer`
   * option run one after the other.
   *
   * @example
   * ```ts
   * const ledger = app.template({ transactionalIdPrefix: 'ledger-1-' });
   *
   * await ledger.transaction(async (tx) => {
   *   await tx.send({ topic: 'debits', value: debit });
   *   await tx.send({ topic: 'credits', value: credit });
   * });
   * ```
   */
  async transaction<Result>(
    work: (tx: TemplateTransaction<Key, Value>) => Result | Promise<Result>,
    options?: TransactionOptions,
  ): Promise<Result> {
    return withOffsetOffers('template.transaction()', options, (offers) => {
      if (!this.#pool) throw new ConfigError('Transactions need a template with a transactionalIdPrefix.');
      return this.#pool.transaction((tx) => work(this.#wrap(tx)), offers);
    });
  }

  /** Resolves when every earlier send outside a transaction has succeeded or failed. */
  flush(options?: CallOptions): Promise<void> {
    return this.#producer.flush(options);
  }

  /** Waits for pending sends and transactions, and disconnects. Closing the `Kafka` client also does this. */
  async close(options: CloseOptions = {}): Promise<void> {
    await Promise.all([this.#producer.close(options), this.#pool?.close(options)]);
    this.#onClosed();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** An open transaction of a template. */
export class TemplateTransaction<Key = RawData, Value = RawData> extends TemplateOperations<Key, Value> {
  readonly #tx: Transaction<Key, Value>;

  /** @internal */
  constructor(tx: Transaction<Key, Value>, options: TemplateSendOptions<Key, Value>, log: Log) {
    // A failed send also fails the commit, so it need not be awaited. With only `onSuccess`, such a send would become
    // an unhandled rejection, so a no-op `onError` is added.
    super(tx, { ...options, onError: options.onError ?? (options.onSuccess && (() => undefined)) }, log);
    this.#tx = tx;
  }

  /** Commits a consumer's offsets with this transaction. */
  sendOffsets(consumer: OffsetSource, offsets?: readonly OffsetToCommit[]): Promise<void> {
    return this.#tx.sendOffsets(consumer, offsets);
  }
}
