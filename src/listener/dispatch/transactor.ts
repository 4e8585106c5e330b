import { randomBytes } from 'node:crypto';
import type { Cursor, Position } from '../../client/consumer/cursor.js';
import { notAssigned } from '../../client/consumer/errors.js';
import type { ConsumerFeed } from '../../client/consumer/consumer-feed.js';
import type { OffsetTransaction } from '../../client/consumer/offset-tracker.js';
import { TransactionError } from '../../client/producer/errors.js';
import type { Transaction } from '../../client/producer/transaction.js';
import { toKafkaError } from '../../support/errors.js';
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

/** Runs a member's work in transactions that commit the offsets of its records. */
export class Transactor {
  private readonly prefix: string;
  private readonly options: Omit<TransactionalOptions, 'transactionalIdPrefix'>;

  /** `member` tells it from the listener's other members. */
  constructor(
    private readonly feed: ConsumerFeed,
    private readonly stage: OutputStage,
    { transactionalIdPrefix, ...options }: TransactionalOptions,
    member: string,
  ) {
    // The group's generation fences a zombie (KIP-447), so ids need not outlive the process.
    const prefix = transactionalIdPrefix ?? `${feed.settings.groupId}-${randomBytes(6).toString('hex')}-`;

    this.prefix = `${prefix}${member}-`;
    this.options = options;
  }

  /**
   * Commits what `work` sends together with the offsets after `entries`. It rejects with an `InfrastructureError`
   * unless the work or its records are at fault. `outputs` are those that are known already, to pick a producer by.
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
      checkOwnership(lanes);

      await this.stage.producers.poolFor(this.prefix, this.options, isOversized).transaction(async (tx) => {
        stopWatching();

        try {
          running = Promise.resolve(body(tx));

          // Without its partitions it cannot commit, and while it is open it holds up every reader of its topics.
          await withAnySignal(
            lanes.map(({ signal }) => signal),
            (signal) => abortable(running!, signal),
          );
        } catch (thrown) {
          tx.isAbandoned = lanes.some(({ isAborted }) => isAborted);

          // Once Kafka has failed the transaction, whatever the work throws is most likely a consequence.
          if (tx.failure && !isRecordError(tx.failure)) throw tx.failure;
          throw (bodyFailure = { error: toSafeError(thrown) }).error;
        }

        stopWatching = this.stage.monitor.begin({ action: 'commit a transaction', outputs: [] });
        checkOwnership(lanes);
        if (entries.length > 0) await tx.sendOffsets(offsetTransaction.upTo(positionsAfter(entries)));
      });

      offsets.end('committed');
    } catch (error) {
      // The handler may have a transactional producer of its own, whose errors say nothing about this one.
      const isFromBody = bodyFailure !== undefined && Object.is(bodyFailure.error, error);
      const isUnknown = !isFromBody && isOutcomeUnknown(error);

      // Only the group's offsets can tell whether it committed, so the records are read again from there.
      if (isUnknown) for (const lane of lanes) lane.reset();
      offsets?.end(isUnknown ? 'unknown' : 'aborted');

      if (isFromBody || (error instanceof TransactionError && isRecordError(error))) throw error;
      throw new InfrastructureError(toKafkaError(error));
    } finally {
      stopWatching();

      // The call lasts until the handler returns, so that no other starts on its partitions before that.
      await running?.catch(ignore);
    }
  }

  /**
   * For a call that has sought past its own records, and whose transaction Kafka has then aborted. They have to come
   * again, and so the handler can seek again.
   */
  undoSeek(entries: readonly Entry[], error: unknown): void {
    if (!(error instanceof InfrastructureError) || isOutcomeUnknown(error.cause)) return;

    for (const { lane, raw, isDone } of entries) {
      const isPast = (lane.cursor.position?.offset ?? Infinity) > raw.offset;
      if (isDone && isPast && !lane.isAborted) this.feed.assignment.seek([raw], raw.offset);
    }
  }
}

function isOutcomeUnknown(error: unknown): boolean {
  return error instanceof TransactionError && error.outcome === 'unknown';
}

/** Records that a seek has dropped count too, since what was sent for them is about to commit. */
function positionsAfter(entries: readonly Entry[]): Map<Cursor, Position> {
  return new Map(
    entries.map(({ lane, raw }) => [lane.cursor, { offset: raw.offset + 1n, leaderEpoch: raw.leaderEpoch }]),
  );
}

/** The member may have joined again since it lost a lane, and its new generation would get the offsets accepted. */
function checkOwnership(lanes: readonly Lane[]): void {
  for (const { isAborted, cursor } of lanes) if (isAborted) throw notAssigned('commit', cursor);
}
