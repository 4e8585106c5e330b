import type { Transaction } from '../../client/producer/transaction.js';
import { ignore, sleep } from '../../support/async.js';
import { failureAt, InfrastructureError } from '../errors/errors.js';
import { backOffAfter } from '../settings/retry-policy.js';
import type { Output, WriteFailure } from '../output/output.js';
import type { Entry } from '../scheduling/entry.js';
import type { Job } from '../scheduling/job.js';
import type { Lane } from '../scheduling/lane.js';
import type { MemberParts } from './member.js';
import type { Transactor } from './transactor.js';

/** Takes the outputs of a job's records to the output stage, and revises the outcomes of those that it cannot write. */
export class OutputWriter {
  constructor(private readonly parts: MemberParts) {}

  /** Never rejects. In a transactional listener, the offsets of the settled records commit with the outputs. */
  async write(job: Job): Promise<void> {
    const { host, transactor, locks } = this.parts;

    // A record that is lost to another member has its outputs written there. One that a seek has dropped has not.
    const entries = job.entries.filter(
      ({ lane, isDone, raw }) => !lane.isAborted && (isDone || !locks || locks.isOurs(raw)),
    );
    const outputs = pendingOutputsOf(entries);

    if (transactor) await this.writeInOwnTransaction(transactor, job, outputs);
    else if (outputs.length > 0) await host.output.write(outputs);

    reviseOutcomes(entries);

    const dropped = transactor
      ? []
      : entries.filter(({ isDone, hasPendingOutputs }) => isDone && hasPendingOutputs);
    if (dropped.length > 0) await this.writeUntilDone(dropped);
  }

  /** For a call in a transaction, which has to abort unless all is written. */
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
   * For records that a seek has dropped during their call. No job comes back to them, so their outputs are written
   * here, unless another seek gives them up.
   */
  private async writeUntilDone(dropped: readonly Entry[]): Promise<void> {
    const { output } = this.parts.host;
    const epochs = dropped.map(({ lane }) => lane.epoch);
    const stopWatching = output.monitor.begin({
      action: 'write the results of a call from before a seek',
      outputs: [],
    });

    const unwritten = (): Entry[] =>
      dropped.filter(
        ({ lane, hasPendingOutputs }, at) =>
          hasPendingOutputs && !lane.isAborted && lane.epoch === epochs[at],
      );

    for (let failures = 1; unwritten().length > 0; failures++) {
      await sleep(backOffAfter(failures), unwritten()[0]!.lane.signal).catch(ignore);
      await output.write(pendingOutputsOf(unwritten()));
      reviseOutcomes(unwritten());
    }

    for (const entry of dropped) if (!entry.hasPendingOutputs) entry.blockedBy = undefined;
    stopWatching();
  }

  private async writeInOwnTransaction(transactor: Transactor, job: Job, outputs: Output[]): Promise<void> {
    const settled = job.takeWhile((entry) => entry.hasFinalOutcome && !entry.lane.isAborted);
    if (settled.length === 0 && outputs.length === 0) return;

    for (const output of outputs) output.failure = undefined;

    try {
      await transactor.run(settled, outputs, async (tx) => {
        await this.parts.host.output.write(outputs, tx);
        throwIfPending(outputs);
      });
    } catch (error) {
      for (const output of outputs) output.undoWrite();

      if (outputs.some(({ isResolved }) => isResolved))
        await this.writeInOwnTransaction(transactor, job, pendingOutputsOf(job.entries));
      else for (const entry of [job.entries[0]!, ...settled]) entry.blockedBy ??= { error };
    }
  }
}

/** The records of a batch may share their outputs. */
function pendingOutputsOf(entries: readonly Entry[]): Output[] {
  const all = new Set(entries.flatMap(({ outputs }) => outputs ?? []));
  return [...all].filter(({ isPending }) => isPending);
}

function throwIfPending(outputs: readonly Output[]): void {
  const failure = rootFailureOf(outputs) ?? outputs.find(({ isPending }) => isPending)?.failure;
  if (failure) throw new InfrastructureError(failure.error);
}

function rootFailureOf(outputs: readonly Output[] = []): WriteFailure | undefined {
  return outputs.find(({ isPending, failure }) => isPending && failure && failure.cause !== 'earlier-record')
    ?.failure;
}

/**
 * A result that cannot be written fails its record, and the unwritten ones behind it are made anew after that. In
 * an outage the outputs are kept instead, and written again without another call.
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
