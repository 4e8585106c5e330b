import { hasCode } from '../../support/errors.js';
import { AddOffsetsToTxn, AddPartitionsToTxn, EndTxn } from '../../protocol/apis/index.js';
import { InitProducerId, Produce, TxnOffsetCommit } from '../../protocol/apis/index.js';
import { BrokerError } from '../../protocol/broker-error.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import { onAbort } from '../../support/async.js';
import type { Cluster } from '../cluster/cluster.js';
import { Coordinator } from '../cluster/coordinator.js';
import { missingFromResponse } from '../cluster/list-offsets.js';
import { ConnectionPool } from '../cluster/pool.js';
import type { GroupMetadata, OffsetToCommit } from '../group/types.js';
import { byTopic, labelOf, type TopicPartition } from '../common/topic-partition.js';
import type { ProducerSettings } from './options.js';
import type { ProducerIdentity } from './session.js';

/** A short first back-off, because the previous transaction's markers are usually written within a few milliseconds. */
const FIRST_RETRY_MS = 10;

/** A coordinator's result for one partition. */
interface PartitionResult extends TopicPartition {
  readonly errorCode: number;
}

/** Sends the requests that make up a transaction. Each is retried for up to `maxBlockMs`. */
export class TransactionRequests {
  /**
   * Whether transactions v2 (KIP-890) is in use: brokers bump the epoch for each transaction and add partitions
   * implicitly.
   */
  usesV2 = false;
  /** How many requests had an unknown outcome. A broker may have applied any of them, or may still do so. */
  unknownOutcomes = 0;

  private readonly transactionalId: string;
  private readonly pool: ConnectionPool;
  private readonly coordinator: Coordinator;
  private readonly groupCoordinators = new Map<string, Coordinator>();

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: ProducerSettings,
    private readonly signal: AbortSignal,
  ) {
    this.transactionalId = settings.transactionalId!;
    this.pool = new ConnectionPool(cluster, settings);
    this.coordinator = new Coordinator(cluster, this.pool, 'transaction', this.transactionalId);
    onAbort(signal, () => this.pool.close());
  }

  /**
   * Gets a producer id and epoch, and aborts any open transaction of this transactional id. If `current` is passed, it
   * fails if a newer producer has taken the id.
   */
  initProducerId(current: ProducerIdentity | undefined): Promise<ProducerIdentity> {
    const { transactionalId, coordinator } = this;
    const { transactionTimeoutMs } = this.settings;

    return this.sendWithRetries(
      `take the transactional id "${transactionalId}"`,
      coordinator,
      async (action) => {
        const { versions } = await coordinator.connection();
        const request = { transactionalId, transactionTimeoutMs, ...current };
        const { errorCode, producerId, producerEpoch } = await coordinator.send(InitProducerId, request);
        coordinator.check(errorCode, action);

        this.usesV2 =
          versions.levelOf('transaction.version') >= 2 &&
          versions.highest(Produce) >= 12 &&
          versions.highest(EndTxn) >= 5 &&
          versions.highest(TxnOffsetCommit) >= 5;

        return { producerId, producerEpoch };
      },
    );
  }

  addPartitions(identity: ProducerIdentity, partitions: readonly TopicPartition[]): Promise<void> {
    const { coordinator } = this;

    const request = {
      v3AndBelowTransactionalId: this.transactionalId,
      v3AndBelowProducerId: identity.producerId,
      v3AndBelowProducerEpoch: identity.producerEpoch,
      v3AndBelowTopics: byTopic(partitions, (name, items) => ({
        name,
        partitions: items.map((p) => p.partition),
      })),
    };

    return this.sendWithRetries('add partitions to the transaction', coordinator, async () => {
      const response = await coordinator.send(AddPartitionsToTxn, request, { maxVersion: 3 });

      const results = response.resultsByTopicV3AndBelow.flatMap(({ name: topic, resultsByPartition }) =>
        resultsByPartition.map(({ partitionIndex: partition, partitionErrorCode: errorCode }) => ({
          topic,
          partition,
          errorCode,
        })),
      );

      checkEach(coordinator, partitions, results, (label) => `add ${label} to the transaction`);
    });
  }

  addGroup(identity: ProducerIdentity, groupId: string): Promise<void> {
    const { transactionalId, coordinator } = this;

    return this.sendWithRetries(`add group "${groupId}" to the transaction`, coordinator, async (action) => {
      const { errorCode } = await coordinator.send(AddOffsetsToTxn, {
        transactionalId,
        groupId,
        ...identity,
      });
      coordinator.check(errorCode, action);
    });
  }

  commitOffsets(
    identity: ProducerIdentity,
    group: GroupMetadata,
    offsets: readonly OffsetToCommit[],
  ): Promise<void> {
    const { groupId, memberId, groupInstanceId, generation } = group;
    const coordinator = this.coordinatorOf(groupId);

    const request = {
      ...identity,
      transactionalId: this.transactionalId,
      groupId,
      memberId,
      groupInstanceId,
      generationIdOrMemberEpoch: generation,
      topics: byTopic(offsets, (name, items) => ({
        name,
        partitions: items.map(({ partition, offset, leaderEpoch = -1, metadata = '' }) => ({
          partitionIndex: partition,
          committedOffset: offset,
          committedLeaderEpoch: leaderEpoch,
          committedMetadata: metadata,
        })),
      })),
    };

    return this.sendWithRetries(
      `commit offsets of group "${groupId}" in the transaction`,
      coordinator,
      async (action) => {
        const { topics } = await coordinator.send(TxnOffsetCommit, request, {
          maxVersion: this.usesV2 ? 5 : 4,
        });

        const results = topics.flatMap(({ name: topic, partitions }) =>
          partitions.map(({ partitionIndex: partition, errorCode }) => ({ topic, partition, errorCode })),
        );

        checkEach(coordinator, offsets, results, () => action);
      },
    );
  }

  /** Sends EndTxn. Returns the identity for the next transaction. */
  end(identity: ProducerIdentity, committed: boolean): Promise<ProducerIdentity> {
    const { transactionalId, coordinator, usesV2 } = this;

    return this.sendWithRetries(
      `${committed ? 'commit' : 'abort'} the transaction`,
      coordinator,
      async (action) => {
        const request = { transactionalId, committed, ...identity };
        const response = await coordinator.send(EndTxn, request, { maxVersion: usesV2 ? 5 : 4 });
        coordinator.check(response.errorCode, action);

        const { producerId, producerEpoch } = response;
        return producerId < 0n ? identity : { producerId, producerEpoch };
      },
    );
  }

  private async sendWithRetries<T>(
    action: string,
    coordinator: Coordinator,
    attempt: (action: string) => Promise<T>,
  ): Promise<T> {
    const { signal } = this;
    const settings = {
      ...this.settings,
      retryBackoffMs: Math.min(FIRST_RETRY_MS, this.settings.retryBackoffMs),
    };

    let isInFlight = false;

    const attemptOnce = async (attemptSignal: AbortSignal): Promise<T> => {
      await coordinator.connection();
      attemptSignal.throwIfAborted();
      isInFlight = true;

      try {
        return await attempt(action);
      } catch (error) {
        if (!hadNoEffect(error)) this.unknownOutcomes++;
        throw error;
      } finally {
        isInFlight = false;
      }
    };

    try {
      return await this.cluster.retry(
        action,
        { settings, signal, timeoutMs: settings.maxBlockMs },
        attemptOnce,
      );
    } finally {
      if (isInFlight) this.unknownOutcomes++;
    }
  }

  private coordinatorOf(groupId: string): Coordinator {
    const coordinator =
      this.groupCoordinators.get(groupId) ?? new Coordinator(this.cluster, this.pool, 'group', groupId);
    this.groupCoordinators.set(groupId, coordinator);
    return coordinator;
  }
}

/** Throws unless the response reports success for every requested partition. */
function checkEach(
  coordinator: Coordinator,
  requested: readonly TopicPartition[],
  results: readonly PartitionResult[],
  actionOn: (label: string) => string,
): void {
  const failures = results.filter(({ errorCode }) => errorCode !== ErrorCode.NONE);

  // When one partition fails, the others get OPERATION_NOT_ATTEMPTED, so look for the real error.
  const cause =
    failures.find(({ errorCode }) => errorCode !== ErrorCode.OPERATION_NOT_ATTEMPTED) ?? failures[0];
  if (cause) throw coordinator.errorFor(cause.errorCode, actionOn(labelOf(cause)));

  const reported = new Set(results.map(labelOf));
  const missing = requested.find((target) => !reported.has(labelOf(target)));
  if (missing) throw missingFromResponse(missing);
}

/**
 * Whether the failed request certainly had no effect. Most retriable codes do not prove that: a coordinator that loses
 * its role while it waits for replication has already written to its log, and returns one of them.
 */
export function hadNoEffect(error: unknown): boolean {
  if (!(error instanceof BrokerError)) return hasCode(error, 'UNSUPPORTED_VERSION');
  return error.retriable ? hasTrait(error, 'notWritten') : !hasTrait(error, 'unexplained');
}
