import { randomBytes } from 'node:crypto';
import type { Cursor, Position } from '../../client/consumer/cursor.js';
import { notAssigned } from '../../client/consumer/errors.js';
import type { ConsumerFeed } from '../../client/consumer/consumer-feed.js';
import type { OffsetTransaction } from '../../client/consumer/offset-tracker.js';
import { TransactionError } from '../../client/producer/errors.js';
import type { Transaction } from '../../client/producer/transaction.js';
import { hasCode, toKafkaError } from '../../support/errors.js';
import { abortable, ignore, withAnySignal } from '../../support/async.js';
import { InfrastructureError } from '../errors/errors.js';
import { toSafeError } from '../errors/safe-error.js';
import type { TransactionalOptions } from '../options/listener-options.js';
import { isRecordError } from '../output/write-errors.js';
import type { OutputStage } from '../output/output-stage.js';
import type { Output } from '../output/output.js';
import type { Entry } from '../scheduling/entry.js';
import type { Lane } from '../scheduling/lane.js';

type TransactionBody = (tx: Transaction<unknown, unknown>) => unknown;

/**
 * Runs the calls of a transactional listener's member in transactions that also commit the offsets of the consumed
 * records.
 */
export class Transactor {
  private readonly prefix: string;
  /** A send that has taken this long is to blame if its call times out. */
  private readonly stalledAfterMs: number;
  private readonly options: Omit<TransactionalOptions, 'transactionalIdPrefix'>;
  private readonly open = new Set<OffsetTransaction>();

  /** `member` makes the transactional ids differ from those of the listener's other members. */
  constructor(
    private readonly feed: ConsumerFeed,
    private readonly stage: OutputStage,
    { transactionalIdPrefix, ...options }: TransactionalOptions,
    member: string,
    callTimeoutMs = Infinity,
  ) {
    // The group generation fences zombies (KIP-447), so transactional ids need not be stable across restarts.
    const prefix = transactionalIdPrefix ?? `${feed.settings.groupId}-${randomBytes(6).toString('hex')}-`;

    this.prefix = `${prefix}${member}-`;
    this.options = options;
    this.stalledAfterMs = callTimeoutMs / 4;
  }

  /**
   * Runs `body` in a transaction, and commits its sends together with the offsets after `entries`. Rejects with an
   * `InfrastructureError`, unless `body` itself threw or sent an invalid record. `outputs` are the outputs known in
   * advance, which decide whether the producer for oversized records is needed.
   */
  async run(entries: readonly Entry[], outputs: readonly Output[], body: TransactionBody): Promise<void> {
    const lanes = [...new Set(entries.map(({ lane }) => lane))];
    const isOversized = outputs.some((output) => output.isOversized);

    let stopWatching = this.stage.monitor.begin({ action: 'begin a transaction', outputs: [] });
    let bodyFailure: { readonly error: unknown } | undefined;
    let running: Promise<unknown> | undefined;
    let offsets: OffsetTransaction | undefined;

    try {
      const offsetTransaction = (offsets = await this.feed.offsets.beginTransaction(
        lanes.map(({ cursor }) => cursor),
      ));
      this.open.add(offsetTransaction);
      checkOwnership(lanes);

      await this.stage.producers.poolFor(this.prefix, this.options, isOversized).transaction(async (tx) => {
        stopWatching();

        try {
          running = Promise.resolve(body(tx));

          // Abort as soon as a partition is lost. The transaction can no longer commit, and while it is open it blocks
          // `read_committed` consumers of its topics.
          await withAnySignal(
            lanes.map(({ signal }) => signal),
            (signal) => abortable(running!, signal),
          );
        } catch (thrown) {
          tx.isAbandoned ||= lanes.some(({ isAborted }) => isAborted);

          // If the transaction has already failed in Kafka, the body's error is most likely a consequence of that.
          if (tx.failure && !isRecordError(tx.failure)) throw tx.failure;

          // A call that has timed out while it waited for Kafka says nothing about its records.
          if (hasCode(thrown, 'CALL_TIMED_OUT') && tx.hasStalledSend(this.stalledAfterMs)) {
            stopWatching = this.stage.monitor.begin({ action: 'abort a transaction', outputs: [] });
            throw thrown;
          }

          throw (bodyFailure = { error: toSafeError(thrown) }).error;
        }

        stopWatching = this.stage.monitor.begin({ action: 'commit a transaction', outputs: [] });
        await offsetTransaction.seal();
        checkOwnership(lanes);
        if (entries.length > 0) await tx.sendOffsets(offsetTransaction.upTo(positionsAfter(entries)));
      });

      offsets.end('committed');
    } catch (error) {
      // A `TransactionError` from the body may come from another producer, and says nothing about this transaction.
      const isFromBody = bodyFailure !== undefined && Object.is(bodyFailure.error, error);
      const isUnknown = !isFromBody && isOutcomeUnknown(error);

      // Only the group's committed offsets show whether the transaction committed, so consumption restarts from them.
      if (isUnknown) for (const lane of lanes) lane.reset();
      offsets?.end(isUnknown ? 'unknown' : 'aborted');

      if (isFromBody || (error instanceof TransactionError && isRecordError(error))) throw error;
      throw new InfrastructureError(toKafkaError(error));
    } finally {
      stopWatching();
      if (offsets) this.open.delete(offsets);

      // Wait for the handler even after an abort, so that no other call starts on its partitions while it runs.
      await running?.catch(ignore);
    }
  }

  /** Commits the metadata of partitions whose open transactions keep them out of other commits. */
  commitProgress(cursors: readonly Cursor[]): void {
    for (const transaction of this.open) transaction.commitProgress(cursors);
  }

  /**
   * Seeks back if the handler seeked past its own records and Kafka then aborted its transaction. The records have to
   * be redelivered, and the handler can then seek again.
   */
  undoSeek(entries: readonly Entry[], error: unknown): void {
    if (!(error instanceof InfrastructureError) || isOutcomeUnknown(error.cause)) return;

    for (const { lane, raw, isRemoved } of entries) {
      const isPast = (lane.cursor.position?.offset ?? Infinity) > raw.offset;
      if (isRemoved && isPast && !lane.isAborted) this.feed.assignment.seek(raw);
    }
  }
}

function isOutcomeUnknown(error: unknown): boolean {
  return error instanceof TransactionError && error.outcome === 'unknown';
}

/** Includes records that a seek has discarded, because what was sent for them is about to be committed. */
function positionsAfter(entries: readonly Entry[]): Map<Cursor, Position> {
  return new Map(
    entries.map(({ lane, raw }) => [lane.cursor, { offset: raw.offset + 1n, leaderEpoch: raw.leaderEpoch }]),
  );
}

/**
 * Throws if a partition was lost. The broker cannot be relied on for this: if the member has rejoined since, it would
 * accept the offsets under the new generation.
 */
function checkOwnership(lanes: readonly Lane[]): void {
  for (const { isAborted, cursor } of lanes) if (isAborted) throw notAssigned('commit', cursor);
}
