/** The rules on call timeouts and the rate limit, and on what no limit on calls may disturb. */
import { labelOf } from '../history.js';
import { INPUT } from '../scenario/constants.js';
import { hasCallLimits } from './calls.js';
import type { Facts } from './facts.js';

const DEFAULT_MAX_ABANDONED_CALLS = 100;

/** The longest that a stop or a rebalance takes without a fault, once the calls and outputs have ended. */
const STOP_MS = 1200;
const REBALANCE_MS = 2200;

/** A call is abandoned on time, its results are void, and abandoned calls are counted and bounded. */
export function* timeout(facts: Facts) {
  const { callTimeoutMs, maxAbandonedCalls = DEFAULT_MAX_ABANDONED_CALLS } = facts.scenario.options ?? {};
  if (!callTimeoutMs) return;

  const abandonedAt = (now: { process: number; tick: number }) =>
    facts.all('abandoned').filter(({ process, call, tick }) => {
      const returnedAt = facts.all('late-return').find((it) => it.call === call)?.tick ?? Infinity;
      return process === now.process && tick <= now.tick && returnedAt > now.tick;
    });

  // A call that ends close to its timeout leaves no such event.
  for (const { call, isTimeout } of facts.all('signal-aborted'))
    if (isTimeout) yield `The signal of call ${call} aborted before its timeout.`;

  for (const event of facts.all('abandoned')) {
    const { call, isSignalAborted, abandonedCalls = 0 } = event;
    const result = facts.outputs.find(
      ({ value }) => value!.split(' ').slice(1, 3).join(' ') === `result ${call}`,
    );
    const running = abandonedAt(event).length;

    if (isSignalAborted === false) yield `The signal of call ${call} did not abort at its timeout.`;
    if (result) yield `${labelOf(result)} is a result of call ${call}, which had timed out.`;
    if (abandonedCalls < running) yield `The health counts ${abandonedCalls} of ${running} abandoned calls.`;
  }

  // A call that had begun may reach the handler later.
  const graceMs = facts.features.isTransactional ? facts.graceMs + 400 : facts.graceMs;

  for (const call of facts.calls) {
    const running = abandonedAt(call).filter(({ time }) => time + graceMs < call.time).length;
    if (running >= maxAbandonedCalls)
      yield `Call ${call.call} began while ${running} abandoned calls were running.`;
  }
}

/** No window holds more calls of one process than `rateLimit` allows. */
export function* rateLimit(facts: Facts) {
  const { max, perMs = 1000 } = facts.scenario.options?.rateLimit ?? {};

  // A pipeline's steps do not see where a batch begins.
  if (!max || facts.scenario.kind === 'pipeline') return;

  for (const process of new Set(facts.calls.map((call) => call.process))) {
    const times = facts.calls.filter((call) => call.process === process).map(({ time }) => time);
    const over = times.findIndex((time, at) => at >= max && time - times[at - max]! < perMs);

    if (over >= 0)
      yield `${max + 1} calls began from ${times[over - max]} to ${times[over]} ms, of ${max} allowed in ${perMs} ms.`;
  }
}

/** Calls that hang, or wait for a limit, neither take a member out of its group nor delay a stop or a rebalance. */
export function* membership(facts: Facts) {
  const { kind, options = {} } = facts.scenario;
  if (!hasCallLimits(facts) && !options.callTimeoutMs) return;
  if (facts.hasFaults || facts.all('crashed').length + facts.all('gave-up').length > 0) return;

  // The steps of a pipeline may be slow in sum.
  const longestMs = Math.max(0, ...facts.calls.map(({ time, end }) => (end?.time ?? time) - time));
  if (options.maxPollIntervalMs && (kind === 'pipeline' || longestMs > options.maxPollIntervalMs * 0.7))
    return;

  const hasChanges =
    (options.concurrency ?? 1) > 1 ||
    facts.all('starting').length > 1 ||
    facts.all('partition-added').length > 0;
  const stopAt = facts.all('stopping')[0]?.tick ?? Infinity;
  const revoked = hasChanges
    ? []
    : facts.all('revoked').filter(({ topic, tick }) => topic === INPUT && tick < stopAt);

  for (const event of [...facts.all('lost'), ...revoked])
    yield `${labelOf(event)} was ${event.type} at ${event.time} ms.`;

  yield* delays(facts, 'stopping', 'stopped', STOP_MS);

  // A static member that has left keeps its place until its session expires.
  if (!facts.scenario.code?.isStatic) yield* delays(facts, 'starting', 'started', REBALANCE_MS);
}

function* delays(facts: Facts, from: 'stopping' | 'starting', to: 'stopped' | 'started', limitMs: number) {
  const activity = [
    ...facts.all('return'),
    ...facts.all('starting'),
    ...facts.all('stopping'),
    ...facts.all('assigned'),
    ...facts.log,
  ];

  for (const end of facts.all(to)) {
    const begin = facts
      .all(from)
      .findLast(({ process, tick }) => process === end.process && tick < end.tick)!;
    const times = activity.filter(({ tick }) => tick > begin.tick && tick < end.tick).map(({ time }) => time);
    const moments = [begin.time, ...times.toSorted((a, b) => a - b), end.time];

    const idleMs = Math.max(
      ...moments.slice(1).map((time, at) => {
        const isRunning = facts.calls.some((it) => it.time < time && (it.end?.time ?? Infinity) >= time);
        return isRunning ? 0 : time - moments[at]!;
      }),
    );

    if (idleMs > limitMs)
      yield `Process ${end.process} ${to} at ${end.time} ms, after ${idleMs} ms in which no call ran.`;
  }
}
