/** The rules on what may come twice. */
import { labelOf, type Moment, type StoredRecord } from '../history.js';
import { INPUT } from '../scenario/constants.js';
import { isUnwritable } from '../scenario/scenario.js';
import { isDeadLetter, type Facts, type Input } from './facts.js';
import { retryPolicyOf } from './retry-policy.js';

type Sighting = Moment & { readonly process?: number };

/** What was sent is stored as it was at the call, whatever became of the caller's objects. */
export function* changedRecord(facts: Facts) {
  for (const output of facts.outputs) {
    if (output.value?.includes('#') || output.headers.state === '#')
      yield `${labelOf(output)} holds what its sender wrote after the call.`;
  }
}

/** What transactions write appears once, nothing of a call that failed appears, and nothing aborted is delivered. */
export function* exactlyOnce(facts: Facts) {
  for (const input of facts.inputs)
    if (!facts.isReadable(input) && input.calls.length > 0)
      yield `${input.label} is aborted, and was delivered.`;

  const written = [...facts.outputs, ...facts.copies].filter(
    (it) => it.isTransactional && it.visibleAt < Infinity,
  );

  for (const output of written.filter((it) => facts.outputs.includes(it))) {
    const [id, name, call] = output.value!.split(' ');
    const isDone = facts
      .all('done')
      .some((it) => it.call === Number(call) && it.outputs?.includes(`${id} ${name}`));

    if (!isDone)
      yield `${labelOf(output)} (${id} ${name}) is committed, though call ${call} did not succeed.`;
  }

  // Without a group's membership, nothing fences a commit that comes late.
  if (facts.scenario.code?.source === 'topicPartitions' && facts.hasAmbiguousFaults) return;

  for (const input of facts.inputs) {
    const own = written.filter(({ value }) => value?.split(' ')[0] === input.value);
    const calls = new Set(own.map((it) => (isDeadLetter(it) ? labelOf(it) : it.value!.split(' ')[2])));
    const hasSought = facts.seeksOf(input).some((seek) => seek.from === undefined);
    const hasTwins = new Set(own.map(nameOf)).size < own.length;

    if ((calls.size > 1 || hasTwins) && !hasSought)
      yield `${input.label} (${input.value}) took effect twice: ${own.map(labelOf).join(', ')}.`;
  }
}

/** No call, filter or output is repeated without a crash, a rebalance, a seek, or a request that failed. */
export function* repeat(facts: Facts) {
  const { features, scenario } = facts;
  const { isShare, isTransactional, isBatch, hasResults, isListener, breaker } = features;
  const attempts = Math.max(
    retryPolicyOf(scenario).attempts,
    retryPolicyOf(scenario, { isBusy: true }).attempts,
  );

  // A pipeline's batch runs again for a neighbour's sake, and its steps cannot see which records those are.
  const hasUnwritable = scenario.records?.some((plan) => isUnwritable(plan, scenario));
  const isRerun = scenario.kind === 'pipeline' && (isTransactional || hasUnwritable);
  const mayFail = facts.hasFaults && (isShare || isTransactional || hasResults);

  for (const input of facts.inputs) {
    const filterings = facts.about('filtered', input);
    const failures = facts.about('failed', input);

    for (const done of isRerun || mayFail ? [] : facts.about('done', input).filter((it) => !it.mayRepeat)) {
      const begun = input.calls.findLast(
        ({ tick, call }) => tick < done.tick && call === (done.call ?? call),
      );
      const again = input.calls.find(({ tick }) => tick > done.tick);

      if (
        again &&
        !hasCause(facts, input, begun ?? done, again) &&
        !(isTransactional && isAborted(facts, done))
      )
        yield `${input.label} was done at ${done.time} ms, and delivered again at ${again.time} ms.`;
    }

    if (input.topic !== INPUT && filterings.length > 0)
      yield `${input.label} was filtered again in a retry topic.`;

    for (const [at, again] of filterings.entries()) {
      if (
        at > 0 &&
        !isShare &&
        !(mayFail && isTransactional) &&
        !hasCause(facts, input, filterings[at - 1]!, again)
      )
        yield `${input.label} was filtered again at ${again.time} ms.`;
    }

    // A circuit breaker makes extra calls while it cannot tell whether a record is bad.
    const isCounted = isListener && !isBatch && !isTransactional && !mayFail && !breaker;
    if (isCounted && failures.length > attempts && !hasCause(facts, input, input.calls[0]!, failures.at(-1)!))
      yield `${input.label} failed ${failures.length} times, with ${attempts} attempts allowed.`;
  }

  if (!facts.hasAmbiguousFaults && !(isShare && facts.hasFaults)) yield* repeatedOutputs(facts);
}

function* repeatedOutputs(facts: Facts) {
  const sent = [
    ...facts.outputs.filter(({ value }) => value?.includes(' result ')),
    ...facts.copies.filter(isDeadLetter),
  ];
  const firsts = new Map<string, StoredRecord>();

  for (const output of sent.filter(({ isTransactional }) => !isTransactional)) {
    const first = firsts.get(nameOf(output));
    const inputs = facts.inputs.filter(({ value }) => value === output.value?.split(' ')[0]);
    const isExplained = inputs.some((input) => hasCause(facts, input, input.calls[0] ?? input, output));

    if (!first) firsts.set(nameOf(output), output);
    else if (!isExplained)
      yield `${nameOf(output)} was written twice: ${labelOf(first)} and ${labelOf(output)}.`;
  }
}

function nameOf(output: StoredRecord): string {
  return isDeadLetter(output)
    ? `${output.value} dead letter`
    : output.value!.split(' ').slice(0, 2).join(' ');
}

/** Whether the transaction of a call can have failed for a reason other than a broker's fault. */
function isAborted(facts: Facts, { time }: Moment): boolean {
  const rebalances = [...facts.all('revoked'), ...facts.all('lost'), ...facts.all('assigned')];
  return (
    !facts.isAlone ||
    rebalances.some((it) => it.time >= time) ||
    facts.scenario.code?.keepsAutoCommit === true
  );
}

/** Whether something that the manual names came between two deliveries of a record. */
function hasCause(facts: Facts, input: Input, first: Sighting, second: Sighting): boolean {
  const isBetween = ({ time, tick }: Moment) => time >= first.time - facts.graceMs && tick < second.tick;

  // A share group's records come again when their member stops, pauses or dies.
  if (facts.features.isShare)
    return (
      [...facts.all('stopping'), ...facts.all('crashed'), ...facts.all('gave-up')].some(
        ({ tick }) => tick < second.tick,
      ) || Boolean(facts.scenario.options?.maxPollIntervalMs)
    );

  const [firstAssignment] = facts.about('assigned', input);
  const isReassigned = facts.about('assigned', input).some((it) => it !== firstAssignment && isBetween(it));
  const hasSought = facts.seeksOf(input).some((seek) => isBetween(seek) && seek.from === undefined);

  const mayBeDropped = facts.mayDropMembers && facts.about('assigned', input).length > 1;

  return isReassigned || hasSought || mayBeDropped;
}
