/** The rules on what a partition's next owner learns from the commit metadata. */
import { TIMES } from '../scenario/constants.js';
import type { Call, Facts, Input } from './facts.js';

/** The time from the end of a call until a commit that covers it may be written. */
const COMMIT_LAG_MS = 60;

/** The longest time from the abort of a partition's calls to its revocation: a slow hook, and the last commit. */
const REVOCATION_MS = 250;

/** It takes one crash to watch a partition, a second to form groups, and a third to find the suspects. */
const CRASHES_TO_SINGLE_OUT = 3;

/** With `parallel`, the next owner repeats no record that was finished before the last commit, and knows the attempts. */
export function* remembered(facts: Facts) {
  const { scenario, features } = facts;
  if (!features.isListener || !features.remembersFinished || scenario.commitMetadata || facts.mayDropMembers)
    return;

  // A transaction commits in order, and the steps of a pipeline do not see where a batch ends.
  if (features.isTransactional || scenario.kind === 'pipeline') return;

  for (const input of facts.inputs.filter((it) => facts.seeksOf(it).length === 0)) {
    const done = facts.about('done', input).find((it) => it.call !== undefined && !it.mayRepeat);
    const finishing = input.calls.find(({ call }) => call === done?.call);
    const failures = facts.about('failed', input);

    for (const call of input.calls) {
      const endTime = Math.max(
        done?.time ?? 0,
        finishing?.end?.time ?? Infinity,
        facts.timeOf(input.finishedAt),
      );
      const isClean = !failures.some((it) => it.call === done?.call);

      if (
        finishing &&
        isClean &&
        call.tick > finishing.tick &&
        isStored(facts, input, finishing, endTime, call)
      )
        yield `${input.label} was finished at ${endTime} ms, and delivered again at ${call.time} ms.`;

      if (features.isBatch || features.breaker || input.plan.trait?.startsWith('result')) continue;

      // With retry topics, the attempts come from the record's headers.
      if (features.hasRetryTopics) continue;

      const stored = failures.filter((failure) => {
        const failing = input.calls.find((it) => it.call === failure.call)!;
        return failure.tick < call.tick && isStored(facts, input, failing, failure.time, call);
      });

      if (call.attempt !== undefined && call.attempt <= stored.length)
        yield `${input.label} came as attempt ${call.attempt} at ${call.time} ms, after ${stored.length} failures.`;
    }
  }
}

/** Whether the partition changed hands before `later`, and a commit had to say how `call` ended at `endTime`. */
function isStored(facts: Facts, input: Input, call: Call, endTime: number, later: Call): boolean {
  const isOwn = (it: { process: number; tick: number }) =>
    it.process === call.process && it.tick > call.tick && it.tick < later.tick;
  const handover = facts.about('revoked', input).find(isOwn) ?? facts.all('crashed').find(isOwn);
  if (!handover) return false;

  // A call that outlasts the wait of a stop or a rebalance is aborted, and its outcome is dropped.
  const { shutdownTimeoutMs = TIMES.shutdown } = facts.scenario.options ?? {};
  const waitMs = Math.min(
    shutdownTimeoutMs,
    ...facts.all('stopping').map(({ timeoutMs }) => timeoutMs ?? Infinity),
  );
  const isInTime = endTime + REVOCATION_MS < handover.time || endTime + COMMIT_LAG_MS < call.time + waitMs;

  const isCommitted = facts
    .about('commit-written', input)
    .some(({ time, tick }) => time > endTime + COMMIT_LAG_MS && tick < handover.tick);
  return isInTime && (isCommitted || (handover.type === 'revoked' && endTime <= handover.time));
}

/** A record ends the process only as often as `maxCrashes` allows. That no other is blamed is `early-recovery`. */
export function* crashes(facts: Facts) {
  const { maxCrashes } = facts.scenario.options ?? {};

  // A stop clears the marks, since a deployment may kill the process, and a seek voids them.
  const stops = facts.all('stopping').filter(({ tick }) => tick < (facts.all('crashed').at(-1)?.tick ?? 0));
  if (!maxCrashes || facts.mayDropMembers || stops.length + facts.all('seek').length > 0) return;

  for (const { id } of facts.scenario.records ?? []) {
    const count = facts.all('crashed').filter(({ culprit }) => culprit === id).length;
    const places = facts.inputs.filter(({ value, calls }) => value === id && calls.length > 0).length;

    if (count > places * (maxCrashes + CRASHES_TO_SINGLE_OUT))
      yield `${id} ended the process ${count} times, with maxCrashes ${maxCrashes}.`;
  }
}
