/** Helpers for the per-item results of an admin call. An error is kept as a value, so that it hides no other result. */
import { KafkaError } from '../../support/errors.js';
import { BrokerError } from '../../protocol/broker-error.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import type { Coordinator } from '../cluster/coordinator.js';
import { retriableIfUnexplained } from '../common/retriable-errors.js';
import { groupBy } from '../common/topic-partition.js';
import { AdminError } from './errors.js';

export type Outcome<Result> = Result | KafkaError;

/** An item's result, or a promise of it. If the promise rejects, only this item fails. */
export type Pending<Result> = Outcome<Result> | Promise<Outcome<Result>>;

/** The error fields that a response has for one item. */
export interface Verdict {
  readonly errorCode: number;
  readonly errorMessage?: string | null;
}

/** Returns the error for an item of a response, or undefined if it succeeded. `action` completes "Could not …". */
export function errorOf(verdict: Verdict | undefined, action: string): KafkaError | undefined {
  if (!verdict) return leftOut(action);
  if (verdict.errorCode === ErrorCode.NONE) return undefined;

  // A controller's authorization error prints the whole internal request before the missing permission. Cut that out.
  const reason = verdict.errorMessage?.replace(/^Request Request\(.*\) needs /s, 'this user needs ');
  const error = new BrokerError(verdict.errorCode, action, reason);
  return hasTrait(error, 'finalForAdmin') ? Object.assign(error, { retriable: false }) : error;
}

/** Like `errorOf`, for a topic in Metadata. That request has no side effects, so `unexplained` errors are retriable. */
export function metadataErrorOf(topic: Verdict | undefined, action: string): KafkaError | undefined {
  const error = errorOf(topic, action);
  return error && retriableIfUnexplained(error);
}

/** Throws if a response has a top-level error. */
export function throwIfRefused(verdict: Verdict, action: string): void {
  const error = errorOf(verdict, action);
  if (error) throw error;
}

/** Returns the only entry of the response to a request that named one group, or throws its error. */
export function accepted<Answer extends Verdict>(
  coordinator: Coordinator,
  [answer]: Answer[],
  action: string,
): Answer {
  if (!answer) throw leftOut(action);

  coordinator.check(answer.errorCode, action, answer.errorMessage);
  return answer;
}

function leftOut(action: string): KafkaError {
  return new KafkaError('NO_ANSWER', `Could not ${action}: the broker's answer leaves it out.`);
}

export function successes<Result>(outcomes: readonly Outcome<Result>[]): Result[] {
  return outcomes.filter((outcome): outcome is Result => !(outcome instanceof KafkaError));
}

export function unwrap<Result>(outcomes: readonly Outcome<Result>[]): Result[] {
  const results = successes(outcomes);
  if (results.length < outcomes.length) throw new AdminError(outcomes);

  return results;
}

/**
 * Groups the items by a key, such as their leader, and calls `send` for all groups concurrently. Returns a promise for
 * each item, in the original order. An item whose key is an error gets that error.
 */
export function inLanes<Item, Key, Result>(
  items: readonly Item[],
  keyOf: (item: Item) => Outcome<Key>,
  ask: (items: Item[], key: Key) => Promise<Pending<Result>[]>,
): Pending<Result>[] {
  const pending: Pending<Result>[] = [];

  for (const [key, places] of groupBy(items.keys(), (at) => keyOf(items[at]!))) {
    const lane = places.map((at) => items[at]!);
    const answers = key instanceof KafkaError ? Promise.resolve(lane.map(() => key)) : ask(lane, key);

    for (const [index, at] of places.entries()) pending[at] = answers.then((all) => all[index]!);
  }

  return pending;
}

/** Passes the successful items through another step, and keeps the errors at their positions. */
export async function andThen<Item, Result>(
  outcomes: readonly Outcome<Item>[],
  step: (items: Item[]) => Promise<Outcome<Result>[]>,
): Promise<Outcome<Result>[]> {
  const items = successes(outcomes);
  const results = items.length > 0 ? await step(items) : [];
  let next = 0;

  return outcomes.map((outcome) => (outcome instanceof KafkaError ? outcome : results[next++]!));
}

export function indexBy<T>(items: readonly T[], keyOf: (item: T) => string | null): Map<string | null, T> {
  return new Map(items.map((item) => [keyOf(item), item]));
}
