import type { Transaction } from '../../client/producer/transaction.js';
import { ignore, sleep } from '../../support/async.js';
import { failureAt, InfrastructureError } from '../errors/errors.js';
import { backOffAfter } from '../settings/retry-policy.js';
import type { Output, WriteFailure } from '../output/output.js';
import type { Entry } from '../scheduling/entry.js';
import type { Job } from '../scheduling/job.js';
import type { Lane } from '../scheduling/lane.js';
import type { MemberParts } from './member-parts.js';
import type { Transactor } from './transactor.js';

/**
 * Writes the outputs of a job's entries through the `OutputStage`, and changes the outcomes of entries whose outputs
 * could not be written.
 */
export class OutputWriter {
  constructor(private readonly parts: MemberParts) {}

  /**
   * Never rejects. In a transactional listener, it commits the offsets of entries with a final outcome in the same
   * transaction as the outputs.
   */
  async write(job: Job): Promise<void> {
    const { host, transactor, locks } = this.parts;

    // Skip records that now belong to another member, which will write their outputs. Records that a seek has discarded
    // are included, since nobody else will write theirs.
    const entries = job.entries.filter(
      ({ lane, isRemoved, raw }) => !lane.isAborted && (isRemoved || !locks || locks.isHeld(raw)),
    );
    const outputs = pendingOutputsOf(entries);

    if (transactor) await this.writeInOwnTransaction(transactor, job, outputs);
    else if (outputs.length > 0) await host.output.write(outputs);

    reviseOutcomes(entries);

    const discarded = transactor
      ? []
      : entries.filter(({ isRemoved, hasPendingOutputs }) => isRemoved && hasPendingOutputs);
    if (discarded.length > 0) await this.writeUntilDone(discarded);
  }

  /** Writes outputs inside a call's transaction. Throws unless all are written, so that the transaction aborts. */
  async writeOrThrow(entries: readonly Entry[], tx: Transaction<unknown, unknown>): Promise<void> {
    const outputs = pendingOutputsOf(entries);
    await this.parts.host.output.write(outputs, tx);

    const rejected = outputs.find(({ failure }) => failure?.cause === 'record');
    if (!rejected) return throwIfPending(outputs);

    const owners = entries.filter((entry) => entry.outputs?.includes(rejected));
    const hasSingleOwner = owners.length === 1 && this.parts.tier.settings.batch !== undefined;
    throw failureAt(hasSingleOwner ? entries.indexOf(owners[0]!) : undefined, rejected.failure!.error);
  }

  /**
   * Retries the outputs of entries that a seek discarded during their call. No job will run for those entries again, so
   * this loops until the outputs are written, the lane is aborted, or another seek resets it.
   */
  private async writeUntilDone(discarded: readonly Entry[]): Promise<void> {
    const { output } = this.parts.host;
    const epochs = discarded.map(({ lane }) => lane.epoch);
    const stopWatching = output.monitor.begin({
      action: 'write the results of a call from before a seek',
      outputs: [],
    });

    const unwritten = (): Entry[] =>
      discarded.filter(
        ({ lane, hasPendingOutputs }, at) =>
          hasPendingOutputs && !lane.isAborted && lane.epoch === epochs[at],
      );

    for (let failures = 1; unwritten().length > 0; failures++) {
      await sleep(backOffAfter(failures), unwritten()[0]!.lane.signal).catch(ignore);
      await output.write(pendingOutputsOf(unwritten()));
      reviseOutcomes(unwritten());
    }

    for (const entry of discarded) if (!entry.hasPendingOutputs) entry.blockedBy = undefined;
    stopWatching();
  }

  /**
   * Writes the outputs and commits the offsets in a new transaction. If that fails, it tries again at once when the
   * cause is resolved, and otherwise blocks the entries.
   */
  private async writeInOwnTransaction(transactor: Transactor, job: Job, outputs: Output[]): Promise<void> {
    const finishable = job.takeWhile((entry) => entry.hasFinalOutcome && !entry.lane.isAborted);
    if (finishable.length === 0 && outputs.length === 0) return;

    for (const output of outputs) output.failure = undefined;

    try {
      await transactor.run(finishable, outputs, async (tx) => {
        await this.parts.host.output.write(outputs, tx);
        throwIfPending(outputs);
      });
    } catch (error) {
      for (const output of outputs) output.undoWrite();

      if (outputs.some(({ isResolved }) => isResolved))
        await this.writeInOwnTransaction(transactor, job, pendingOutputsOf(job.entries));
      else for (const entry of [job.entries[0]!, ...finishable]) entry.blockedBy ??= { error };
    }
  }
}

/** Removes duplicates, since the entries of a batch may share outputs. */
function pendingOutputsOf(entries: readonly Entry[]): Output[] {
  const all = new Set(entries.flatMap(({ outputs }) => outputs ?? []));
  return [...all].filter(({ isPending }) => isPending);
}

function throwIfPending(outputs: readonly Output[]): void {
  const failure = rootFailureOf(outputs) ?? outputs.find(({ isPending }) => isPending)?.failure;
  if (failure) throw new InfrastructureError(failure.error);
}

/** Returns the first failure that is not merely the consequence of an earlier record's failure. */
function rootFailureOf(outputs: readonly Output[] = []): WriteFailure | undefined {
  return outputs.find(({ isPending, failure }) => isPending && failure && failure.cause !== 'earlier-record')
    ?.failure;
}

/**
 * Updates outcomes after a write. If a result is itself invalid, its entry fails, and later entries of the lane with
 * unwritten outputs are reset so that the handler runs for them again. After an infrastructure failure, the outputs are
 * kept and written again later without calling the handler.
 */
function reviseOutcomes(entries: readonly Entry[]): void {
  const lanesWithFailure = new Set<Lane>();

  for (const entry of entries) {
    if (!entry.hasPendingOutputs) continue;

    const { outcome, lane } = entry;
    const failure = rootFailureOf(entry.outputs);

    if (outcome?.kind === 'handled' && failure?.cause === 'record') {
      entry.reset({ kind: 'failed', error: failure.error, skipsErrorHandler: outcome.isByErrorHandler });
      entry.blockedBy = undefined;
      lanesWithFailure.add(lane);
    } else if (lanesWithFailure.has(lane)) {
      entry.reset();
    } else if (failure) {
      entry.blockedBy = {
        error: outcome?.kind === 'handled' ? new InfrastructureError(failure.error) : failure.error,
      };
    }
  }
}
