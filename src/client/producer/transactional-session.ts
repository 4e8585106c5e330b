import { hasCode, KafkaError, toKafkaError } from '../../support/errors.js';
import { hasTrait } from '../../protocol/error-codes.js';
import { ignore } from '../../support/async.js';
import type { Cluster } from '../cluster/cluster.js';
import type { GroupMetadata, OffsetToCommit } from '../group/types.js';
import type { TopicPartition } from '../common/topic-partition.js';
import { SendError, TransactionError } from './errors.js';
import type { ProducerSettings } from './options.js';
import type { ProducerIdentity, ProducerSession, ProducerSessionHost } from './session.js';
import { hadNoEffect, TransactionRequests } from './transaction-requests.js';

/** A later version of Produce would tell the broker that the client uses transactions v2 (KIP-890). */
const LAST_PRODUCE_VERSION_OF_V1 = 11;

/**
 * The session of a transactional producer, like the Java client's TransactionManager. It holds the producer id and
 * epoch and the state of the open transaction, and decides which errors abort the transaction and which are fatal.
 */
export class TransactionalSession implements ProducerSession {
  readonly transactionalId: string;
  /** The first error in this transaction. Once it is set, the transaction can only abort. */
  failure: KafkaError | undefined;

  private readonly requests: TransactionRequests;
  private identity: ProducerIdentity | undefined;
  private fatal: KafkaError | undefined;
  /** Whether a request from this epoch may still reach a broker, or a failed batch may have left a sequence gap. */
  private needsNewEpoch = false;
  /** Whether the last transaction may still be open, because its EndTxn failed. */
  private mayBeOpen = false;
  /** The abort that is sent after a commit with an unknown outcome. */
  private backgroundAbort: Promise<void> | undefined;
  private unknownOutcomesAtBegin = 0;
  private begunAt = Infinity;
  /** Whether the coordinator may know about this transaction. If not, no EndTxn is needed. */
  private isStarted = false;
  private readonly addedPartitions = new Set<TopicPartition>();
  private readonly partitionsToAdd = new Set<TopicPartition>();
  private addingPartitions: Promise<void> | undefined;
  private readonly groups = new Set<string>();

  constructor(
    cluster: Cluster,
    private readonly settings: ProducerSettings,
    private readonly host: ProducerSessionHost,
    private readonly signal: AbortSignal,
  ) {
    this.transactionalId = settings.transactionalId!;
    this.requests = new TransactionRequests(cluster, settings, signal);
  }

  get maxProduceVersion(): number {
    return this.requests.usesV2 ? Infinity : LAST_PRODUCE_VERSION_OF_V1;
  }

  /** Returns the producer id and epoch, or undefined while the partition is being added to the transaction. */
  identityFor(target: TopicPartition): ProducerIdentity | undefined {
    // The batch that asks was in flight when the transaction failed, or was added later. It must fail too.
    if (this.failure) {
      this.failUnsentSoon();
      return undefined;
    }

    this.isStarted = true;
    if (this.requests.usesV2 || this.addedPartitions.has(target)) return this.identity;

    this.partitionsToAdd.add(target);
    this.addingPartitions ??= this.addPartitions().finally(() => (this.addingPartitions = undefined));
    return undefined;
  }

  /** Whether this is the current identity, whose epoch only the coordinator may bump. */
  isBoundTo(identity: ProducerIdentity): boolean {
    return identity === this.identity;
  }

  retire(): void {}

  onFailure(error: KafkaError): void {
    if (error instanceof SendError && error.partition !== undefined) this.needsNewEpoch = true;
    if (hasTrait(error, 'needsNewEpoch')) this.needsNewEpoch = true;
    if (hasTrait(error, 'endsProducer')) this.fatal ??= this.explainFencing(error);
    if (this.failure) return;

    this.failure = error;
    this.failUnsentSoon();
  }

  /** Whether this error came from Kafka or the producer, and not from the transaction's callback. */
  isProducerError(error: unknown): boolean {
    return this.fatal !== undefined || (this.failure !== undefined && hasCode(error, this.failure.code));
  }

  toError(cause: unknown, outcome: 'aborted' | 'unknown' = 'aborted'): TransactionError {
    const fatal = this.fatal !== undefined || this.signal.aborted;
    return new TransactionError(this.fatal ?? cause, { outcome, fatal });
  }

  async begin(): Promise<void> {
    if (this.backgroundAbort) await this.backgroundAbort;
    if (this.fatal) throw this.toError(this.fatal);
    this.begunAt = Infinity;

    try {
      if (!this.identity || this.needsNewEpoch) await this.renewIdentity();
    } catch (error) {
      throw this.toError(error);
    }

    this.failure = undefined;
    this.isStarted = false;
    this.begunAt = performance.now();
    this.unknownOutcomesAtBegin = this.requests.unknownOutcomes;
    for (const set of [this.addedPartitions, this.partitionsToAdd, this.groups]) set.clear();
  }

  async sendOffsets(group: GroupMetadata, offsets: readonly OffsetToCommit[]): Promise<void> {
    if (this.failure) throw this.failure;
    this.isStarted = true;

    try {
      if (!this.requests.usesV2 && !this.groups.has(group.groupId)) {
        await this.trackFatalError(this.requests.addGroup(this.identity!, group.groupId));
        this.groups.add(group.groupId);
      }

      await this.requests.commitOffsets(this.identity!, group, offsets);
    } catch (error) {
      this.onFailure(toKafkaError(error));
      throw error;
    }
  }

  async commit(): Promise<void> {
    const unknownBefore = this.requests.unknownOutcomes;

    try {
      await this.end(true);
    } catch (error) {
      if (this.requests.unknownOutcomes > unknownBefore) {
        // While the transaction is open, OffsetFetch for its partitions is blocked, so end it in the background.
        this.backgroundAbort = this.abort().finally(() => (this.backgroundAbort = undefined));
        throw this.toError(error, 'unknown');
      }

      await this.abort();
      throw this.toError(error);
    }
  }

  /** Never throws. If EndTxn fails, the next `begin` aborts the transaction, or the broker does when it times out. */
  async abort(): Promise<void> {
    await this.addingPartitions;
    if (!this.fatal) await this.end(false).catch(ignore);
  }

  private async end(committed: boolean): Promise<void> {
    if (!this.isStarted) return;

    const before = this.identity!;
    const wasInDoubt = this.needsNewEpoch;

    // These stay set if the request fails. The epoch is then bumped, so a late copy cannot end the next transaction.
    this.needsNewEpoch = this.mayBeOpen = true;
    this.identity = await this.trackFatalError(this.requests.end(before, committed));
    this.mayBeOpen = false;

    const mayHaveLateRequests = this.requests.unknownOutcomes > this.unknownOutcomesAtBegin;
    this.needsNewEpoch = this.identity === before && (wasInDoubt || mayHaveLateRequests);
  }

  private async renewIdentity(): Promise<void> {
    // Abort first: InitProducerId during an open transaction would fence this producer.
    if (this.mayBeOpen) {
      await this.end(false).catch((error: unknown) => {
        // Retrying an abort that the coordinator rejects would never end, so go on to request a new epoch.
        if (this.fatal || !hadNoEffect(error)) throw error;
        this.mayBeOpen = false;

        // Drop the old identity: with it, a coordinator that still has the transaction open would fence this producer.
        if (hasTrait(error, 'needsNewEpoch')) this.identity = undefined;
      });
    }

    // This error is not fatal here: the ACL may still be propagating, and there is no open transaction to leave behind.
    const nonFatal = 'TRANSACTIONAL_ID_AUTHORIZATION_FAILED';

    try {
      this.identity = await this.trackFatalError(this.requests.initProducerId(this.identity), nonFatal);
      this.needsNewEpoch = false;
    } catch (error) {
      // The coordinator cannot bump the epoch of a producer id that it does not know, so the next attempt sends no id.
      if (hasTrait(error, 'needsNewEpoch')) this.identity = undefined;
      throw error;
    }
  }

  /**
   * Improves the message of a fencing error. Before KIP-890, a broker that aborts a timed-out transaction fences the
   * producer with the same error as when a newer producer takes its transactional id.
   */
  private explainFencing(cause: KafkaError): KafkaError {
    const { transactionTimeoutMs } = this.settings;
    const hasTimedOut = performance.now() - this.begunAt > transactionTimeoutMs;

    // Coordinators before Kafka 2.7 return INVALID_PRODUCER_EPOCH in place of PRODUCER_FENCED.
    if (!hasCode(cause, 'PRODUCER_FENCED', 'INVALID_PRODUCER_EPOCH')) return cause;
    if (!hasTimedOut) return new KafkaError('PRODUCER_FENCED', cause.message, { cause });

    const message =
      `It outlasted transactionTimeoutMs (${transactionTimeoutMs} ms), and the broker fenced this producer for ` +
      'that, unless a newer one has taken its transactionalId. Raise the timeout or do less in one transaction.';

    return new KafkaError('PRODUCER_FENCED', message, { cause });
  }

  /** Deferred, because the caller is a `PartitionQueue` that is in the middle of changing its state. */
  private failUnsentSoon(): void {
    queueMicrotask(() => this.failure && this.host.failUnsent(this.failure));
  }

  private async addPartitions(): Promise<void> {
    // The sender is still going through its queues. Wait for it, so that one request adds all their partitions.
    await Promise.resolve();

    try {
      const partitions = [...this.partitionsToAdd];
      this.partitionsToAdd.clear();

      await this.trackFatalError(this.requests.addPartitions(this.identity!, partitions));
      for (const partition of partitions) this.addedPartitions.add(partition);
      for (const partition of partitions) this.partitionsToAdd.delete(partition);
    } catch (error) {
      this.onFailure(toKafkaError(error));
    }

    this.host.wake();
  }

  /** Awaits a request to the transaction coordinator, and records a fatal error unless its code is in `nonFatal`. */
  private async trackFatalError<T>(request: Promise<T>, ...nonFatal: string[]): Promise<T> {
    try {
      return await request;
    } catch (error) {
      const isFatal =
        (hasTrait(error, 'endsProducer') || hasTrait(error, 'staleProducer')) && !hasCode(error, ...nonFatal);
      if (isFatal) this.fatal ??= this.explainFencing(error as KafkaError);
      throw error;
    }
  }
}
