/** Turns the way that a call ended into an outcome for each of its records. */
import { BatchRecordError, InfrastructureError } from '../errors/errors.js';
import { toSafeError } from '../errors/safe-error.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import type { Call } from './call.js';
import { HANDLED, UNACKED, type Entry, type Outcome } from '../scheduling/entry.js';

export interface CallFailure {
  /** As the user's code threw it. */
  readonly thrown: unknown;
  /** The same, safe to look at, and without a `BatchRecordError` around it. */
  readonly error: unknown;
  /** The record that a batch handler has named. */
  readonly culprit?: Entry | undefined;
}

export function setOutcomesOfReturn(call: Call, { isManual, transactional }: ListenerSettings): void {
  const { delivered, nacked } = call;

  // A transaction that has committed has dealt with all its records, whatever was lost afterwards.
  const mustRedeliver = call.isAborted && !transactional;
  const outcome = isManual && call.hasHandlerResult ? UNACKED : HANDLED;

  for (let index = 0; index < delivered.length; index++) {
    const entry = delivered[index]!;

    if (nacked && index >= nacked.index) entry.reset({ kind: 'redeliver', delayMs: nacked.delayMs });
    else if (mustRedeliver) entry.reset();
    else entry.outcome = outcome;
  }
}

export function setOutcomesOfThrow(
  call: Call,
  { error, culprit }: CallFailure,
  settings: ListenerSettings,
): void {
  const { delivered, isAborted } = call;
  const before = culprit ? delivered.slice(0, delivered.indexOf(culprit)) : [];

  // The records before the culprit are done, unless what they sent was aborted or their results were never returned.
  const mustRunAgain = before.some(
    ({ outputs }) => settings.transactional || (settings.outputSource && !outputs),
  );
  const done = isAborted || mustRunAgain ? [] : before;

  for (const entry of done) entry.outcome = HANDLED;

  for (const entry of delivered.slice(done.length)) {
    if (settings.transactional) for (const output of entry.outputs ?? []) output.undoWrite();
    entry.reset();
  }

  if (error instanceof InfrastructureError) {
    for (const entry of delivered.slice(done.length)) entry.blockedBy = { error };
  } else if (mustRunAgain) {
    culprit!.startsBatch = true;
  } else if (!isAborted) {
    const failed: Outcome = { kind: 'failed', error };
    for (const entry of culprit ? [culprit] : delivered) entry.outcome = failed;
  }
}

export function toCallFailure({ records, delivered }: Call, thrown: unknown): CallFailure {
  const error = toSafeError(thrown);
  if (!records || !(error instanceof BatchRecordError)) return { thrown, error };

  const culprit =
    delivered[typeof error.culprit === 'number' ? error.culprit : records.indexOf(error.culprit)];
  return { thrown, culprit, error: culprit ? toSafeError(error.cause) : error };
}
