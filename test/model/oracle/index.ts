/** The rules that every run must keep. Each gives a sentence for each case in which it was broken. */
import type { Scenario } from '../scenario/scenario.js';
import { breaker } from './breaker.js';
import { membership, rateLimit, timeout } from './call-limits.js';
import { limits, order, parallelism } from './calls.js';
import { commit, earlyRecovery, lost, rewind, seek } from './commits.js';
import { Facts, type Evidence } from './facts.js';
import { crashes, remembered } from './handovers.js';
import { health, leak, progress, stop, unexpectedError } from './progress.js';
import { changedRecord, exactlyOnce, repeat } from './repeats.js';
import { backOff } from './retries.js';

export interface Violation {
  readonly rule: string;
  readonly message: string;
}

type Rules = Record<string, (facts: Facts) => Iterable<string>>;

/** A cause comes before what tends to follow from it. */
export const RULES: Rules = {
  'unexpected-error': unexpectedError,
  'changed-record': changedRecord,
  timeout,
  'early-recovery': earlyRecovery,
  lost,
  rewind,
  commit,
  'exactly-once': exactlyOnce,
  repeat,
  remembered,
  crashes,
  'back-off': backOff,
  breaker,
  'rate-limit': rateLimit,
  membership,
  order,
  seek,
  limits,
  parallelism,
  progress,
  health,
  stop,
  leak,
};

export function check(scenario: Scenario, evidence: Evidence, rules = RULES): Violation[] {
  const facts = new Facts(scenario, evidence);
  return Object.entries(rules).flatMap(([rule, find]) =>
    Array.from(find(facts), (message) => ({ rule, message })),
  );
}

/** What a run still has to wait for. */
export function checkProgress(scenario: Scenario, evidence: Evidence): Violation[] {
  return check(scenario, evidence, { progress, health, seek });
}
