import type { OffsetSource, OffsetToCommit } from '../../client/group/types.js';
import type { Kafka } from '../../client/kafka.js';
import { aName, type CallOptions, type CloseOptions } from '../../client/common/options.js';
import { PRODUCER_RULES, type ProducerOptions } from '../../client/producer/options.js';
import type { Producer } from '../../client/producer/producer.js';
import { withOffers, type Transaction, type TransactionOptions } from '../../client/producer/transaction.js';
import type { RawData } from '../../client/producer/types.js';
import { checkTopicName } from '../../client/common/topic-partition.js';
import { ConfigError } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { aFunction, anInteger, aString, checkOptions, rule, type Rules } from '../../support/options.js';
import { TemplateOperations, type TemplateSendOptions } from './template-operations.js';
import { ProducerPool } from './producer-pool.js';

/** The options of `app.template()`: a producer's, and these. */
export interface TemplateOptions<Key = RawData, Value = RawData>
  extends Omit<ProducerOptions<Key, Value>, 'transactionalId'>, TemplateSendOptions<Key, Value> {
  /** Enables `transaction`. It must differ between running instances, and should be the same after a restart. */
  transactionalIdPrefix?: string;
  /** How many transactions may be open at once. Further ones wait. The default is 10. */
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

/** A producer with a default topic, listeners for its outcomes, and transactions for concurrent callers. */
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
   * As a producer's `transaction`, except that concurrent calls each get a producer of their own. Those with
   * the same `consumer` take turns.
   */
  async transaction<Result>(
    work: (tx: TemplateTransaction<Key, Value>) => Result | Promise<Result>,
    options?: TransactionOptions,
  ): Promise<Result> {
    return withOffers('template.transaction()', options, (offers) => {
      if (!this.#pool) throw new ConfigError('Transactions need a template with a transactionalIdPrefix.');
      return this.#pool.transaction((tx) => work(this.#wrap(tx)), offers);
    });
  }

  /** Resolves when every earlier send outside a transaction has succeeded or failed. */
  flush(options?: CallOptions): Promise<void> {
    return this.#producer.flush(options);
  }

  /** Finishes what is under way, and disconnects. Closing the `Kafka` does this too. */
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
    // The commit reports any failure, so a send need not be awaited.
    super(tx, { ...options, onError: options.onError ?? (options.onSuccess && (() => undefined)) }, log);
    this.#tx = tx;
  }

  /** Commits a consumer's offsets with this transaction. */
  sendOffsets(consumer: OffsetSource, offsets?: readonly OffsetToCommit[]): Promise<void> {
    return this.#tx.sendOffsets(consumer, offsets);
  }
}
