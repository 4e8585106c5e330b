/** Sets the outcome of each entry of a call, according to whether the handler returned or threw. */
import { BatchRecordError, InfrastructureError } from '../errors/errors.js';
import { toSafeError } from '../errors/safe-error.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import type { Call } from './call.js';
import { HANDLED, UNACKED, type Entry, type Outcome } from '../scheduling/entry.js';

export interface CallFailure {
  /** The value exactly as it was thrown. */
  readonly thrown: unknown;
  /** The thrown value after `toSafeError`, unwrapped if it was a `BatchRecordError`. */
  readonly error: unknown;
  /** The entry that a batch handler named in a `BatchRecordError`. */
  readonly culprit?: Entry | undefined;
}

export function setOutcomesOfReturn(call: Call, { isManual, transactional }: ListenerSettings): void {
  const { delivered, nacked } = call;

  // After an abort, the handler may have skipped work, so its records are redelivered. The exception is a transaction,
  // which has already committed their offsets.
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

  // The records before the culprit count as handled, unless their sends were aborted with the transaction, or the
  // handler threw before returning their results.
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
    // An output that the broker rejects is the record's fault, so the circuit breaker is not asked.
    const failed: Outcome = { kind: 'failed', error, call: call.isCommitting ? undefined : call.position };
    for (const entry of culprit ? [culprit] : delivered) entry.outcome = failed;
  }
}

export function toCallFailure(call: Call, thrown: unknown, settings: ListenerSettings): CallFailure {
  const { records, delivered } = call;
  const error = toSafeError(thrown);

  // A pipeline has timed out on the first record that has not been through its steps.
  if (call.timeout && settings.outputSource && !settings.responder)
    return { thrown, error, culprit: delivered.find(({ outputs }) => !outputs) };

  if (!records || !(error instanceof BatchRecordError)) return { thrown, error };

  const culprit =
    delivered[typeof error.culprit === 'number' ? error.culprit : records.indexOf(error.culprit)];
  return { thrown, culprit, error: culprit ? toSafeError(error.cause) : error };
}
