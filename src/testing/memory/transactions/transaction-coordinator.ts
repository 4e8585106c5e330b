import { ignore } from '../../../support/async.js';
import { throwApiError } from '../common/api-error.js';
import type { Timers } from '../common/timers.js';
import type { BrokerConfig } from '../config/broker-config.js';

const MAX_EPOCH = 32_766;

/** A partition's log or a group's offsets. It is notified when a transaction that it was added to commits or aborts. */
export interface TransactionParticipant {
  endTransaction(producerId: bigint, producerEpoch: number, isCommit: boolean): void;
}

export interface ProducerIdentity {
  readonly producerId: bigint;
  readonly producerEpoch: number;
}

export interface TransactionalProducer extends ProducerIdentity {
  readonly transactionalId: string;
}

/** The state of one transactional id. */
interface TransactionMetadata {
  current: ProducerIdentity;
  /**
   * The producer id and epoch before the last bump. The producer may retry with them if it did not get the response.
   */
  previous?: ProducerIdentity;
  state: 'empty' | 'open' | 'committed' | 'aborted';
  timeoutMs: number;
  /** Whether the transaction uses the KIP-890 protocol. */
  bumpsEpoch: boolean;
  cancelTimeout: () => void;
  readonly participants: Set<TransactionParticipant>;
}

/**
 * Assigns producer ids and manages the transactions of the whole cluster. It supports both the older protocol and that
 * of KIP-890, in which every commit or abort bumps the producer epoch.
 */
export class TransactionCoordinator {
  private readonly byId = new Map<string, TransactionMetadata>();
  private nextProducerId = 0n;

  constructor(
    private readonly config: BrokerConfig,
    private readonly timers: Timers,
  ) {}

  allocateProducerId(): ProducerIdentity {
    return { producerId: this.nextProducerId++, producerEpoch: 0 };
  }

  /**
   * Handles InitProducerId: fences the previous producer with this transactional id, and aborts its open transaction. A
   * new producer instance sends a producer id of -1.
   */
  initProducerId(producer: TransactionalProducer, timeoutMs: number): ProducerIdentity {
    if (timeoutMs <= 0 || timeoutMs > this.config.number('transaction.max.timeout.ms')) {
      throwApiError('INVALID_TRANSACTION_TIMEOUT');
    }

    const transaction = this.byId.get(producer.transactionalId);
    if (!transaction) return this.create(producer.transactionalId, timeoutMs).current;

    const isNewInstance = producer.producerId < 0n;
    if (isSameProducer(producer, transaction.previous)) return transaction.current;
    if (!isNewInstance && !isSameProducer(producer, transaction.current)) throwApiError('PRODUCER_FENCED');

    this.completeTransaction(transaction, { isCommit: false, bump: true });
    Object.assign(transaction, { state: 'empty', timeoutMs });

    if (isNewInstance) transaction.previous = undefined;
    return transaction.current;
  }

  /** Adds `participant` to the producer's transaction, and begins a transaction if none is open. */
  addToTransaction(
    producer: TransactionalProducer,
    participant: TransactionParticipant,
    { bumpsEpoch = false } = {},
  ): void {
    const transaction = this.metadataOf(producer);
    if (!isSameProducer(producer, transaction.current)) throwApiError('PRODUCER_FENCED');

    transaction.participants.add(participant);
    transaction.bumpsEpoch = bumpsEpoch;
    if (transaction.state === 'open') return;

    transaction.state = 'open';
    transaction.cancelTimeout = this.timers.after(transaction.timeoutMs, () => {
      this.completeTransaction(transaction, { isCommit: false, bump: true });
      if (!transaction.bumpsEpoch) transaction.previous = undefined;
    });
  }

  /**
   * Throws unless the producer may write to `participant` in its transaction. With `isImplicit` (KIP-890), the write
   * itself adds the participant. `supportsAbortableError` says whether the client knows TRANSACTION_ABORTABLE.
   */
  verifyWrite(
    producer: TransactionalProducer,
    participant: TransactionParticipant,
    { isImplicit, supportsAbortableError = false }: { isImplicit: boolean; supportsAbortableError?: boolean },
  ): void {
    const transaction = this.metadataOf(producer);
    if (!isSameProducer(producer, transaction.current)) throwApiError('INVALID_PRODUCER_EPOCH');

    if (isImplicit) this.addToTransaction(producer, participant, { bumpsEpoch: true });
    else if (!transaction.participants.has(participant)) {
      throwApiError(
        supportsAbortableError ? 'TRANSACTION_ABORTABLE' : 'INVALID_TXN_STATE',
        'Partition was not added to the transaction',
      );
    }
  }

  /** Handles EndTxn, and returns the producer id and epoch for the next transaction. */
  endTransaction(
    producer: TransactionalProducer,
    { isCommit, bump }: { isCommit: boolean; bump: boolean },
  ): ProducerIdentity {
    const transaction = this.metadataOf(producer);
    const { state } = transaction;
    const hasEnded = state === 'committed' || state === 'aborted';
    const isRetry = hasEnded && isSameProducer(producer, bump ? transaction.previous : transaction.current);

    if (isRetry) {
      if (isCommit !== (state === 'committed')) throwApiError('INVALID_TXN_STATE');
      return transaction.current;
    }

    if (!isSameProducer(producer, transaction.current)) throwApiError('PRODUCER_FENCED');

    // Under KIP-890 a producer may abort without knowing whether any of its writes arrived.
    if (state !== 'open' && (isCommit || !bump)) throwApiError('INVALID_TXN_STATE');

    this.completeTransaction(transaction, { isCommit, bump });
    return transaction.current;
  }

  private create(transactionalId: string, timeoutMs: number): TransactionMetadata {
    const transaction: TransactionMetadata = {
      current: this.allocateProducerId(),
      state: 'empty',
      timeoutMs,
      bumpsEpoch: false,
      cancelTimeout: ignore,
      participants: new Set(),
    };

    this.byId.set(transactionalId, transaction);
    return transaction;
  }

  private metadataOf({ transactionalId, producerId }: TransactionalProducer): TransactionMetadata {
    const transaction = this.byId.get(transactionalId);
    const known = [transaction?.current.producerId, transaction?.previous?.producerId];

    return transaction && known.includes(producerId)
      ? transaction
      : throwApiError('INVALID_PRODUCER_ID_MAPPING');
  }

  private completeTransaction(
    transaction: TransactionMetadata,
    { isCommit, bump }: { isCommit: boolean; bump: boolean },
  ): void {
    const { producerId } = transaction.current;
    const producerEpoch = transaction.current.producerEpoch + Number(bump);

    transaction.cancelTimeout();
    transaction.state = isCommit ? 'committed' : 'aborted';

    for (const participant of transaction.participants) {
      participant.endTransaction(producerId, producerEpoch, isCommit);
    }
    transaction.participants.clear();
    if (!bump) return;

    transaction.previous = transaction.current;
    transaction.current =
      producerEpoch > MAX_EPOCH ? this.allocateProducerId() : { producerId, producerEpoch };
  }
}

function isSameProducer(one: ProducerIdentity, other: ProducerIdentity | undefined): boolean {
  return one.producerId === other?.producerId && one.producerEpoch === other.producerEpoch;
}
