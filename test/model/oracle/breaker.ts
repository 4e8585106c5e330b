/** The rule on the circuit breaker. That an outage costs no attempt is a part of `early-recovery` and `lost`. */
import { labelOf } from '../history.js';
import { INPUT } from '../scenario/constants.js';
import { isUnwritable } from '../scenario/scenario.js';
import { hasStrictOrder } from './blame.js';
import { isSamePartition, type EventOf, type Facts, type Input } from './facts.js';

/** It opens in an outage. While it is open, calls are few and one at a time, and the listener is live but not healthy. */
export function* breaker(facts: Facts) {
  if (!facts.features.breaker) return;

  for (const opening of facts.all('circuit').filter(({ isOpen }) => isOpen)) {
    const isInProcess = ({ process }: { process: number }) => process === opening.process;
    const mayBeDead =
      facts.mayDropMembers || [...facts.all('abandoned'), ...facts.all('gave-up')].some(isInProcess);

    if (opening.healthy) yield `The breaker opened at ${opening.time} ms, and the health was good.`;
    if (!opening.live && !mayBeDead)
      yield `The breaker opened at ${opening.time} ms, and the listener was not live.`;
    yield* callsWhileOpen(facts, opening);
  }

  if (facts.isUndisturbed) yield* callsWhileClosed(facts);
}

function* callsWhileOpen(facts: Facts, opening: EventOf<'circuit'>) {
  const isLater = (it: { process: number; tick: number }) =>
    it.process === opening.process && it.tick > opening.tick;
  const ends = [...facts.all('circuit'), ...facts.all('starting')].filter(isLater);
  const endTick = Math.min(...ends.map(({ tick }) => tick));

  // A call that had begun may reach the handler later.
  const graceMs = facts.features.isTransactional ? facts.graceMs + 400 : facts.graceMs;
  const calls = facts.calls.filter(
    (it) => isLater(it) && it.tick < endTick && it.time > opening.time + graceMs,
  );

  for (const [at, call] of calls.entries()) {
    const before = calls[at - 1];

    if (facts.scenario.code?.probe)
      yield `Call ${call.call} began while the breaker was open and had a probe.`;
    if (!before) continue;

    const hasMetOutage = facts.all('failed').some((it) => it.call === before.call && it.isOutage);
    const pauseMs = call.time - (before.end?.time ?? Infinity);

    if (before.endTick > call.tick)
      yield `Calls ${before.call} and ${call.call} ran at once while the breaker was open.`;
    else if (hasMetOutage && pauseMs < facts.features.breaker!.probeDelayMs)
      yield `Call ${call.call} began ${pauseMs} ms after call ${before.call} had failed, while the breaker was open.`;
  }
}

/** Looks at the calls that fail before the breaker first opens, up to the first that does not fail for an outage. */
function* callsWhileClosed(facts: Facts) {
  const { failureThreshold, loneRecordWaitMs } = facts.features.breaker!;
  const { max = 1 } = facts.scenario.options?.parallel ?? {};
  const [first] = facts.all('failed');
  if (!first?.isOutage || facts.scenario.kind === 'pipeline' || facts.all('partition-added').length > 0)
    return;

  const others = [
    ...facts.all('done').filter(({ call }) => call !== undefined),
    ...facts.all('circuit'),
    ...facts.all('probe'),
  ];
  const ends = [...others, ...facts.all('failed').filter(({ isOutage }) => !isOutage)].filter(
    ({ tick }) => tick > first.tick,
  );
  const endTick = Math.min(...ends.map(({ tick }) => tick));

  const failures = facts.all('failed').filter(({ tick, topic }) => tick < endTick && topic === INPUT);
  const calls = [...new Set(failures.map(({ call }) => call))].map((id) =>
    facts.calls.find(({ call }) => call === id)!,
  );
  const heads = calls.map(({ records }) => facts.inputAt(records[0]!));
  const secondAt = heads.findIndex((head) => head !== heads[0]);
  if (secondAt < 0) return;

  if (hasStrictOrder(facts, first)) {
    const { size } = new Set(heads);
    if (size > failureThreshold && !facts.features.isBatch)
      yield `${size} records of one partition failed in a row, and the breaker did not open.`;
  } else if (calls[secondAt]!.end!.time < first.time + loneRecordWaitMs) {
    if (calls.length > Math.max(failureThreshold, secondAt + 1) + 2 * max)
      yield `${calls.length} calls failed in a row, and the breaker did not open.`;
  }
}

/**
 * Whether a bad record waits as the manual says for a breaker with neither function: it is not the only record that has
 * failed since the last success, and only a good one would show that there is no outage.
 */
export function awaitsGoodRecord(facts: Facts, input: Input): boolean {
  const { scenario, features } = facts;
  const lookedAt = facts.all('health').at(-1)?.tick ?? Infinity;
  const last = input.calls.findLast(({ tick }) => tick < lookedAt);
  if (!features.breaker || scenario.code?.isOutage || scenario.code?.probe || !last) return false;

  const isInProcess = (it: { process: number; tick: number }) =>
    it.process === last.process && it.tick < lookedAt;
  if (!facts.all('circuit').findLast(isInProcess)?.isOpen) return false;

  const isBad = (it?: Input) => it && (it.plan.trait === 'poison' || isUnwritable(it.plan, scenario));
  const success = facts
    .all('done')
    .findLast((it) => isInProcess(it) && it.call !== undefined && !it.mayRepeat);
  const failures = facts.all('failed').filter((it) => isInProcess(it) && it.call! >= (success?.call ?? 0));

  // The records of one partition that fail in one batch count as one.
  const heads = failures.map((failure) =>
    failures.find((it) => it.call === failure.call && isSamePartition(it, failure))!,
  );

  return (
    last.call >= (success?.call ?? 0) &&
    last.records.some((place) => isBad(facts.inputAt(place))) &&
    new Set(heads.map(labelOf)).size > 1
  );
}
