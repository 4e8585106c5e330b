/** The rule on when a record is retried. That it is not given up too soon is `early-recovery`. */
import { INPUT } from '../scenario/constants.js';
import { isUnwritable } from '../scenario/scenario.js';
import { hasCallLimits } from './calls.js';
import type { Call, Facts, Input } from './facts.js';
import { retryPolicyOf } from './retry-policy.js';

/** The time for the abort of a transaction, a commit, serdes and interceptors between two calls. */
const OVERHEAD_MS = 60;

/** A retry comes after the delay that applies to the error, and only within that error's attempts and time limit. */
export function* backOff(facts: Facts) {
  const { isListener, isBatch, isTransactional, hasResults, breaker } = facts.features;
  if (!isListener || breaker || facts.scenario.options?.maxPollIntervalMs) return;

  // Such a batch runs again without the record that has failed, and that is no attempt.
  if (isBatch && (isTransactional || hasResults)) return;

  for (const input of facts.inputs)
    if (input.topic === INPUT && !isUnwritable(input.plan, facts.scenario)) yield* retriesOf(facts, input);
}

function* retriesOf(facts: Facts, input: Input) {
  const { isBatch, isShare, isTransactional, hasRetryTopics, ordering } = facts.features;
  const failures = facts.failuresOf(input.value);
  const calls = facts.callsOf(input.value);

  // With one partition in order, nothing else can take the slot.
  const isSlotFree = ordering === 'partition' && facts.partitions.length === 1 && !hasRetryTopics && !isBatch;
  const isPrompt =
    isSlotFree && !isTransactional && !hasCallLimits(facts) && facts.all('paused').length === 0;
  const lagMs = isTransactional ? 400 : OVERHEAD_MS;

  for (const [before, failure] of failures.entries()) {
    const next = calls.find(({ tick }) => tick > failure.tick);
    if (!next || isDisturbed(facts, calls[0]!, next)) return;

    const { attempts, giveUpAfterMs, delayAfter } = retryPolicyOf(facts.scenario, failure);
    const { shortest, longest } = delayAfter(before + 1);
    const delayMs = next.time - failure.time;
    const dueMs = failure.time + shortest - failures[0]!.time;
    const what = `${input.label} was retried ${delayMs} ms after failure ${before + 1}`;

    // In place, a batch waits for the delay of its first record.
    const isFirst = facts.all('failed').find(({ call }) => call === failure.call) === failure;
    const hasOwnDelay = isFirst || hasRetryTopics || isShare;

    if (before + 1 >= attempts) yield `${what}, with ${attempts} attempts allowed.`;
    else if (dueMs > giveUpAfterMs + lagMs && failure.process === failures[0]!.process)
      yield `${what}, which was due ${dueMs} ms after the first and past its limit.`;
    else if ((hasOwnDelay && delayMs < shortest) || (isPrompt && delayMs > longest + OVERHEAD_MS))
      yield `${what}, and not ${shortest} to ${longest} ms.`;
  }
}

/** Whether the record may have come again between these calls for another reason than a retry. */
function isDisturbed(facts: Facts, first: Call, last: Call): boolean {
  const handovers = [...facts.all('revoked'), ...facts.all('crashed'), ...facts.all('stopping')];

  return (
    [...facts.all('fault'), ...facts.all('seek')].some(({ tick }) => tick < last.tick) ||
    handovers.some(({ tick, time }) => time >= first.time - facts.graceMs && tick < last.tick)
  );
}
