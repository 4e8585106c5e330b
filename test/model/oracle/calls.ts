/** The rules on which calls run when. */
import { labelOf } from '../history.js';
import { INPUT } from '../scenario/constants.js';
import type { RecordPlan } from '../scenario/scenario.js';
import { isSamePartition, type Call, type Facts, type Input } from './facts.js';

/** Whether `b` has to wait for `a`, if that comes earlier in their partition. */
export function isOrdered({ features: { ordering } }: Facts, a: Input, b: Input): boolean {
  if (!isSamePartition(a, b)) return false;
  return ordering === 'partition' || (ordering === 'key' && a.key !== null && a.key === b.key);
}

function recordsOf(facts: Facts, call: Call): Input[] {
  return call.records.flatMap((place) => facts.inputAt(place) ?? []);
}

function runningAt(facts: Facts, { process, tick }: { process: number; tick: number }): Call[] {
  return facts.calls.filter((call) => call.process === process && call.tick <= tick && call.endTick > tick);
}

/** Calls and results keep the promised order, and in one process the calls never overlap within it. */
export function* order(facts: Facts) {
  const { scenario, features } = facts;

  const mayOverlap = facts.mayDropMembers && (scenario.options?.concurrency ?? 1) > 1;

  for (const call of facts.calls) {
    const records = recordsOf(facts, call);
    const others = mayOverlap ? [] : runningAt(facts, call).filter((other) => other !== call);

    for (const [index, record] of records.entries()) {
      const isAhead = (it: Input) => it.isDue && it.offset < record.offset && it.releasedAt > call.tick;
      const skipped = facts.inputs.find(
        (it) => isAhead(it) && isOrdered(facts, it, record) && !records.slice(0, index).includes(it),
      );

      const rival = others.find((other) =>
        recordsOf(facts, other).some((it) => isOrdered(facts, it, record)),
      );

      if (skipped)
        yield `${record.label} was delivered at ${call.time} ms, before ${skipped.label} was done.`;
      if (rival)
        yield `${record.label} was delivered at ${call.time} ms, while call ${rival.call} was running.`;
    }
  }

  if (facts.isUndisturbed && !features.hasRetryTopics) yield* orderOfResults(facts);
}

function* orderOfResults(facts: Facts) {
  const seen: Input[] = [];

  for (const output of facts.outputs.filter(
    (it) => it.visibleAt < Infinity && it.value?.includes(' result '),
  )) {
    const input = facts.inputs.find(({ value }) => value === output.value!.split(' ')[0]);
    if (!input || input.key === null || seen.includes(input)) continue;

    const later = seen.find(
      (it) => it.offset > input.offset && it.key === input.key && isOrdered(facts, it, input),
    );
    if (later) yield `The result of ${input.label} lies at ${labelOf(output)}, after that of ${later.label}.`;
    seen.push(input);
  }
}

/** No more runs at once, is in a batch, or is taken past an unfinished record than the options allow. */
export function* limits(facts: Facts) {
  const { options = {} } = facts.scenario;
  const {
    parallel,
    batch,
    maxPollRecords = Infinity,
    maxPrefetchBytes = Infinity,
    concurrency = 1,
  } = options;
  const { maxAhead = Infinity, max = 1 } = parallel ?? {};
  const { isListener, isShare } = facts.features;
  const maxSize = (typeof batch === 'object' && batch.maxSize) || maxPollRecords;
  const isFirstStart = facts.all('starting').length === 1;

  for (const call of facts.calls) {
    const records = recordsOf(facts, call);
    const isMain = (it: Call) => it.records[0]!.topic === INPUT;
    const running = runningAt(facts, call).filter(isMain).length;

    if (records.length > maxSize && !isShare)
      yield `Call ${call.call} has ${records.length} records, of ${maxSize} allowed.`;
    if (isFirstStart && running > max * concurrency) yield `${running} calls ran at ${call.time} ms.`;
    if (!isListener || isShare) continue;

    for (const record of records) {
      const before = facts.inputsOf(record).filter((it) => it.isDue && it.offset < record.offset);
      const oldest = before.findIndex(({ settledAt }) => settledAt > call.tick);

      // A batch comes whole, and what a filter drops need not be held.
      const held = before.slice(oldest).filter((it) => !records.includes(it) && it.plan.trait !== 'filtered');

      // What an earlier owner has finished is skipped, and takes no memory.
      const assignedAt = facts.about('assigned', record).findLast(({ tick }) => tick < call.tick)?.tick ?? 0;
      const bytes = held
        .slice(1)
        .filter(({ finishedAt }) => !facts.features.remembersFinished || finishedAt > assignedAt)
        .reduce((sum, { plan }) => sum + (plan.trait ? 0 : (plan.headerBytes ?? 0)), 0);

      if (oldest >= 0 && (held.length > maxAhead || bytes > maxPrefetchBytes))
        yield `${record.label} was delivered ${held.length} records and ${bytes} bytes past ${before[oldest]!.label}, which was unfinished.`;
    }
  }
}

/** A record that may run does not wait while slots are free, beyond the tenth that is kept for other partitions. */
export function* parallelism(facts: Facts) {
  const { options = {}, code = {}, steps = [], records = [] } = facts.scenario;
  const { max = 1, maxAhead } = options.parallel ?? {};
  const { isListener, isBatch, isShare, hasRetryTopics } = facts.features;

  const isLimited = maxAhead || options.maxPrefetchBytes || options.fetchMinBytes || (isListener && isBatch);
  const isSteered = steps.length + facts.all('seek').length + facts.all('paused').length > 0;
  const isHeldUp = code.onAssigned || code.keepsAutoCommit || records.some(isSlowToRead);

  if (!facts.isAlone || facts.all('starting').length > 1 || isShare || hasRetryTopics) return;
  if (isLimited || isSteered || isHeldUp || hasCallLimits(facts)) return;

  // The history does not show when a record was skipped for its time limit.
  if ((options.retry?.giveUpAfterMs ?? code.whenBusy?.giveUpAfterMs) !== undefined) return;

  // A partition may have to wait for a fetch of the others to end.
  const patienceMs = (options.fetchMaxWaitMs ?? 500) + 400;
  const startedAt = facts.all('started')[0]?.time ?? Infinity;

  for (const input of facts.inputs) {
    const [call] = input.calls;
    const since = (call?.time ?? 0) - patienceMs;
    if (!call || since < Math.max(input.time, startedAt)) continue;

    const isRecent = (it: Call) => it.tick < call.tick && (it.end?.time ?? Infinity) >= since;
    const earlier = facts.inputs.filter(
      (it) => it.isDue && it.offset < input.offset && isOrdered(facts, it, input),
    );
    const recent = facts.calls.filter(isRecent);
    const peak = Math.max(0, ...recent.map((it) => runningAt(facts, it).length));

    // Calls that return at once hold their slots only while their results and offsets are written.
    const wasFree = earlier.every((it) => it.releasedAt < (recent[0]?.tick ?? 0) && !it.calls.some(isRecent));

    if (wasFree && recent.length <= max && peak < max - Math.floor(max / 10))
      yield `${input.label} waited for ${patienceMs} ms, while at most ${peak} of ${max} calls ran.`;
  }
}

/** Whether an option may keep a call from starting although a slot is free. */
export function hasCallLimits({ scenario: { options = {} } }: Facts): boolean {
  return Boolean(
    options.circuitBreaker ?? options.rateLimit ?? options.maxAbandonedCalls ?? options.maxCrashes,
  );
}

function isSlowToRead({ trait, serdeOutages }: RecordPlan): boolean {
  return trait === 'unreadable' || trait === 'undecodable' || serdeOutages !== undefined;
}
