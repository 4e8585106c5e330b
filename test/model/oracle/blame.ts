/** Which failures and crashes a listener may hold against a record. */
import { INPUT } from '../scenario/constants.js';
import type { EventOf, Facts } from './facts.js';

type Failed = EventOf<'failed'>;

/** Leaves out those of a record's failures that the circuit breaker has to put down to an outage. */
export function countableFailures(facts: Facts, failures: Failed[]): Failed[] {
  if (!facts.features.breaker) return failures;

  const uncertain = failures.filter((failure) => !isCertainOutage(facts, failure));
  return uncertain.some((failure) => mayLookBad(facts, failure, failures)) ? uncertain : [];
}

/** Whether `isOutage` or `probe` has said so. */
function isCertainOutage(facts: Facts, { isOutage, isTimeout, process, tick }: Failed): boolean {
  const { code = {} } = facts.scenario;
  if (isTimeout ? code.isOutage === 'includes-timeouts' : code.isOutage && isOutage) return true;
  if (!code.probe || !isOutage) return false;

  return !facts.all('probe').find((probe) => probe.process === process && probe.tick > tick)?.passes;
}

/** Whether the breaker may take the record for a bad one at this failure, for a reason that the manual names. */
function mayLookBad(facts: Facts, failure: Failed, own: Failed[]): boolean {
  if (!failure.isOutage || failure.topic !== INPUT) return true;

  const first = own.find(({ process }) => process === failure.process)!;
  const isBetween = (it: { process: number; tick: number }) =>
    it.process === failure.process && it.tick > first.tick && it.tick < failure.tick;

  // It has failed in two outages, or the first was over by the time of the probe.
  const successes = [...facts.all('done'), ...facts.all('probe').filter(({ passes }) => passes)];
  if (successes.some((it) => isBetween(it) && isOfHandler(facts, it))) return true;
  if (hasStrictOrder(facts, failure)) return true;

  // The listener judges a failure only once the call's transaction is aborted.
  const lagMs = !facts.features.isTransactional ? 10 : facts.hasFaults ? Infinity : 400;
  if (failure.time + lagMs < first.time + facts.features.breaker!.loneRecordWaitMs) return false;

  const isFirstOfAnother = (it: Failed) =>
    it.isOutage &&
    it.topic === INPUT &&
    facts.about('failed', it)[0] === it &&
    !own.some(({ call }) => call === it.call);
  const other = facts
    .all('failed')
    .find((it) => isBetween(it) && it.time + lagMs < failure.time && isFirstOfAnother(it));
  const resets = [
    ...facts.all('revoked'),
    ...facts.all('lost'),
    ...facts.all('seek'),
    ...facts.all('stopping'),
  ];

  return !other || resets.some(isBetween);
}

/** A pipeline's own filter is a part of its handler. `errorHandler` and `recover` are not. */
function isOfHandler({ scenario }: Facts, success: EventOf<'done' | 'probe'>): boolean {
  return success.type === 'probe' || success.call !== undefined || scenario.kind === 'pipeline';
}

/** Whether the process reads one partition in order, so that no other record can be tried. */
export function hasStrictOrder(facts: Facts, { process, tick, time }: Failed): boolean {
  const count = (type: 'assigned' | 'revoked' | 'lost', isCounted: (it: Failed) => boolean) =>
    facts.all(type).filter((it) => it.process === process && it.topic === INPUT && isCounted(it as never))
      .length;

  const isGone = (it: Failed) => it.time <= time + facts.graceMs;
  const partitions =
    count('assigned', (it) => it.tick < tick) - count('revoked', isGone) - count('lost', isGone);

  return facts.features.ordering === 'partition' && !facts.scenario.code?.probe && partitions <= 1;
}

/** The tick from which `maxCrashes` allows the recovery of a record. */
export function crashedOutAt(facts: Facts, id: string | null): number {
  const { maxCrashes } = facts.scenario.options ?? {};
  if (!maxCrashes) return Infinity;

  // A kill or a lost partition looks like a crash. It takes three to make a record run alone, and only later ones count.
  const endings = [...facts.all('crashed'), ...facts.all('lost'), ...facts.all('fault')];
  const counted = endings
    .toSorted((a, b) => a.tick - b.tick)
    .filter((it, before) => ('culprit' in it && it.culprit ? it.culprit === id : before >= 3));

  return counted[maxCrashes - 1]?.tick ?? Infinity;
}
