/** The rules on getting on, and on coming to an end. */
import { INPUT, TIMES } from '../scenario/constants.js';
import { isUndecodable, isUnwritable } from '../scenario/scenario.js';
import { awaitsGoodRecord } from './breaker.js';
import { isOrdered } from './calls.js';
import { isSamePartition, type EventOf, type Facts, type Input } from './facts.js';

/** Nothing is thrown past the user's code, and a reader gives up only for a reason that the manual names. */
export function* unexpectedError(facts: Facts) {
  const { code = {} } = facts.scenario;
  const isDisturbed = facts.hasFaults || facts.all('crashed').length > 0;

  const reasons: Record<string, unknown> = {
    RECORD_FAILED: code.recover === 'stop',
    INVALID_OPTION: code.keepsAutoCommit,
    FENCED_INSTANCE_ID: code.isStatic && isDisturbed,
    UNRELEASED_INSTANCE_ID: code.isStatic && isDisturbed,
    TIMED_OUT: facts.hasFaults,
  };

  for (const { what } of facts.all('uncaught')) yield `Uncaught: ${what}`;
  for (const event of facts.all('gave-up')) if (!reasons[event.code]) yield `${event.code}: ${event.message}`;
}

/** Whether the user's code never lets a record be finished. */
function isStuck({ scenario, features }: Facts, { plan, topic }: Input): boolean {
  const { isListener, isShare, isManual, recover } = features;
  const alwaysFails =
    plan.trait === 'poison' || isUnwritable(plan, scenario) || isUndecodable(plan, scenario);

  if (!isListener || isShare) return false;
  if (plan.trait === 'crashes') return !recover;
  if (plan.trait === 'never-acked') return isManual && topic === INPUT;
  return alwaysFails && !recover && scenario.code?.errorHandler !== 'handles';
}

/** With a limit on attempts but no `recover`, a record is held once they are spent. */
export function isHeld(facts: Facts, input: Input): boolean {
  const { isListener, recover } = facts.features;
  const isSpent = isListener && !recover && facts.spentAt(input) < Infinity;

  return isSpent || isStuck(facts, input) || awaitsGoodRecord(facts, input);
}

/** Whether a record is held, or may have to wait for one that is. */
function isBlocked(facts: Facts, input: Input): boolean {
  const { parallel, maxPrefetchBytes } = facts.scenario.options ?? {};
  const { isBatch, isShare } = facts.features;
  const all = facts.inputsOf(input);
  const held = facts.inputs.filter((it) => isHeld(facts, it));

  // An ack is for a whole batch, of whatever partitions.
  if (isBatch && held.some(({ plan }) => plan.trait === 'never-acked')) return true;
  // A listener recovers a record at its last delivery, unless a fault or a crash gets in the way.
  const mayBeDropped = !facts.features.isListener || facts.hasFaults || facts.all('crashed').length > 0;
  if (isShare)
    return awaitsGoodRecord(facts, input) || (mayBeDropped && facts.about('dropped', input).length > 0);

  return held.some((it) => {
    if (it === input || !isSamePartition(it, input)) return it === input;
    if (isBatch || facts.seeksOf(it).length > 0) return true;

    // A record that is nacked after its call has returned waits for the one that has taken its turn meanwhile.
    const isRequeued = input.plan.acts?.some((act) => act.do === 'late-nack') && input.calls.length > 0;
    if (isRequeued && isOrdered(facts, it, input)) return true;

    const between = all.filter(({ offset }) => offset > it.offset && offset <= input.offset);
    const isTooFar = between.length >= (parallel?.maxAhead ?? Infinity) || maxPrefetchBytes !== undefined;
    const isBehind = it.plan.trait !== 'never-acked' && isOrdered(facts, it, input);

    return (
      between.length > 0 && (isBehind || isTooFar || between.some(({ plan }) => plan.trait === 'unreadable'))
    );
  });
}

/** The offset after the last finished record that has no unsettled one before it. */
function committableBy(facts: Facts, partition: Input, tick: number): number {
  const due = facts.inputsOf(partition).filter(({ isDue }) => isDue);
  const open = due.find(({ settledAt }) => settledAt > tick)?.offset ?? Infinity;

  return (due.findLast(({ offset, finishedAt }) => offset < open && finishedAt < tick)?.offset ?? -1) + 1;
}

/** Once the faults are over, every record that nothing holds up is finished and committed. */
export function* progress(facts: Facts) {
  const { options = {}, code = {} } = facts.scenario;
  const look = facts.all('health').at(-1);

  for (const { what } of facts.all('hung')) yield `${what} never ended.`;
  if (!look || code.keepsAutoCommit) return;

  const health = `The health is ${look.problems.join(', ') || 'good'}.`;
  const due = facts.inputs.filter(
    (input) => input.isDue && input.tick < look.tick && !isBlocked(facts, input),
  );

  for (const input of due) {
    if (input.settledAt > look.tick) yield `${input.label} (${input.value}) was never finished. ${health}`;
    else if (facts.features.isShare && facts.about('acknowledged', input).length === 0)
      yield `${input.label} was never acknowledged. ${health}`;
  }

  const waitsForMore = options.ackMode === 'count' && (options.ackCount ?? 1) > 1;
  if (facts.features.isShare || waitsForMore || code.commits === 'commit' || code.commits === 'offsets')
    return;

  for (const partition of facts.partitions) {
    const expected = committableBy(facts, partition, look.tick);
    const stored = facts.committedBy(partition, look.tick);
    const isFree = facts
      .inputsOf(partition)
      .every(({ offset }, at, all) => offset >= expected || !isBlocked(facts, all[at]!));

    if (stored < expected && isFree)
      yield `${partition.topic}-${partition.partition} stays committed at ${stored}, not ${expected}. ${health}`;
  }
}

/** A record that blocks its partition for good shows in the health, and without one the health is good in the end. */
export function* health(facts: Facts) {
  const look = facts.all('health').at(-1);
  if (!look || facts.scenario.code?.keepsAutoCommit) return;

  const open = facts.inputs.filter(({ isDue, settledAt }) => isDue && settledAt > look.tick);
  const held = facts.inputs.filter((input) => isHeld(facts, input));

  // A missing ack is a problem only once it keeps records from being delivered.
  const blocker = open.find((input) =>
    input.plan.trait === 'never-acked'
      ? open.some((it) => isSamePartition(it, input) && it.calls.length === 0 && !it.plan.trait)
      : isStuck(facts, input),
  );

  if (blocker && look.problems.length === 0)
    yield `${blocker.label} blocks its partition, and the health is good.`;

  // `maxCrashes` reports a broker that has no room for its metadata.
  const problems = look.problems.filter(
    (code) => code !== 'CRASHES_NOT_COUNTED' || !facts.scenario.commitMetadata,
  );
  if (held.length === 0 && problems.length > 0) yield `The health stays ${problems.join(', ')}.`;
}

/** A stop lets running calls finish within its timeout, starts no more, and commits what is finished. */
export function* stop(facts: Facts) {
  const { options = {}, code = {} } = facts.scenario;
  const { isListener, isShare } = facts.features;

  for (const stopped of facts.all('stopped')) {
    const own = <Type extends 'starting' | 'stopping' | 'gave-up' | 'signal-aborted'>(type: Type) =>
      facts.all(type).filter(({ process }) => process === stopped.process) as EventOf<Type>[];

    const since = own('starting').findLast(({ tick }) => tick < stopped.tick)?.tick ?? 0;
    const until = own('starting').find(({ tick }) => tick > stopped.tick)?.tick ?? Infinity;
    const isOfThisRun = ({ tick }: { tick: number }) => tick > since && tick < stopped.tick;

    const [request, ...others] = own('stopping').filter(isOfThisRun);
    if (!request || others.length > 0 || own('gave-up').some(isOfThisRun)) continue;

    const timeoutMs = request.timeoutMs ?? options.shutdownTimeoutMs ?? TIMES.shutdown;
    const calls = facts.calls.filter((call) => call.process === stopped.process && call.tick > since);
    const isInTime = ({ time }: { time: number }) => isListener && time < request.time + timeoutMs;
    const isUndisturbed = facts.isAlone && facts.all('partition-added').length === 0;

    const running = calls.find(({ tick, endTick }) => tick < until && endTick > stopped.tick);
    if (running && isInTime(stopped) && isUndisturbed)
      yield `The stop resolved at ${stopped.time} ms, before call ${running.call} had ended.`;

    const abort = own('signal-aborted').find(
      (it) => it.tick > request.tick && calls.some(({ call }) => call === it.call),
    );
    if (abort && isInTime(abort) && isUndisturbed && abort.tick < until)
      yield `Call ${abort.call} was aborted ${abort.time - request.time} ms into a stop that allows ${timeoutMs}.`;

    if (!isUndisturbed || isShare || timeoutMs < 200 || code.commits) continue;

    // What a handler finishes while the stop waits for it counts too, if its outputs had time to be written.
    const isGraceful = isListener && isInTime({ time: stopped.time + 50 });
    const lastReturn = Math.max(
      request.tick,
      ...calls.filter(({ endTick }) => endTick < stopped.tick).map((it) => it.endTick),
    );

    for (const partition of facts.partitions.filter((it) => facts.seeksOf(it).length === 0)) {
      const isCertain = (input: Input) =>
        input.calls.some((call) => calls.includes(call)) &&
        !input.plan.trait &&
        facts.about('failed', input).length === 0 &&
        !input.plan.acts?.some((act) => act.do !== 'work' && act.do !== 'work-until-aborted');
      const limit = committableBy(facts, partition, isGraceful ? lastReturn : request.tick);
      const open = facts.inputsOf(partition).find((it) => it.isDue && !isCertain(it))?.offset ?? Infinity;
      const expected =
        own('starting').length > 1 && since > own('starting')[0]!.tick ? 0 : Math.min(limit, open);
      const last = facts.inputsOf(partition).findLast((it) => it.isDue && it.offset < expected);
      const stored = facts.committedBy(partition, stopped.tick);

      if (last && stored <= last.offset)
        yield `The stop at ${stopped.time} ms did not commit ${last.label}, which was finished.`;
    }
  }
}

/** After all is closed, no socket or timer is left. */
export function* leak(facts: Facts) {
  for (const { what } of facts.all('leaked')) yield `Left behind: ${what}.`;
}
