/** Helpers for the per-item results of an admin call. An error is kept as a value, so that it hides no other result. */
import { KafkaError } from '../../support/errors.js';
import { BrokerError } from '../../protocol/broker-error.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import type { Coordinator } from '../cluster/coordinator.js';
import { retriableIfUnexplained } from '../common/retriable-errors.js';
import { groupBy } from '../common/topic-partition.js';
import { AdminError } from './errors.js';

export type ItemResult<Result> = Result | KafkaError;

/** An item's result, or a promise of it. If the promise rejects, only this item fails. */
export type PendingResult<Result> = ItemResult<Result> | Promise<ItemResult<Result>>;

/** The error fields that a response has for one item. */
export interface ErrorFields {
  readonly errorCode: number;
  readonly errorMessage?: string | null;
}

/** Returns the error for an item of a response, or undefined if it succeeded. `action` completes "Could not …". */
export function errorOf(fields: ErrorFields | undefined, action: string): KafkaError | undefined {
  if (!fields) return missingResultError(action);
  if (fields.errorCode === ErrorCode.NONE) return undefined;

  // A controller's authorization error prints the whole internal request before the missing permission. Cut that out.
  const reason = fields.errorMessage?.replace(/^Request Request\(.*\) needs /s, 'this user needs ');
  const error = new BrokerError(fields.errorCode, action, reason);
  return hasTrait(error, 'finalForAdmin') ? Object.assign(error, { retriable: false }) : error;
}

/** Like `errorOf`, for a topic in Metadata. That request has no side effects, so `unexplained` errors are retriable. */
export function metadataErrorOf(topic: ErrorFields | undefined, action: string): KafkaError | undefined {
  const error = errorOf(topic, action);
  return error && retriableIfUnexplained(error);
}

/** Throws if a response has a top-level error. */
export function throwIfFailed(fields: ErrorFields, action: string): void {
  const error = errorOf(fields, action);
  if (error) throw error;
}

/** Returns the only entry of the response to a request that named one group, or throws its error. */
export function onlyGroupResult<GroupResult extends ErrorFields>(
  coordinator: Coordinator,
  [result]: GroupResult[],
  action: string,
): GroupResult {
  if (!result) throw missingResultError(action);

  coordinator.check(result.errorCode, action, result.errorMessage);
  return result;
}

function missingResultError(action: string): KafkaError {
  return new KafkaError('NO_ANSWER', `Could not ${action}: the broker's answer leaves it out.`);
}

export function successes<Result>(itemResults: readonly ItemResult<Result>[]): Result[] {
  return itemResults.filter((itemResult): itemResult is Result => !(itemResult instanceof KafkaError));
}

/** Returns the results, or throws an `AdminError` if any item has failed. */
export function unwrap<Result>(itemResults: readonly ItemResult<Result>[]): Result[] {
  const results = successes(itemResults);
  if (results.length < itemResults.length) throw new AdminError(itemResults);

  return results;
}

/**
 * Groups the items by a key, such as their leader, and calls `send` for all groups concurrently. Returns a promise for
 * each item, in the original order. An item whose key is an error gets that error.
 */
export function sendByKey<Item, Key, Result>(
  items: readonly Item[],
  keyOf: (item: Item) => ItemResult<Key>,
  send: (items: Item[], key: Key) => Promise<PendingResult<Result>[]>,
): PendingResult<Result>[] {
  const pending: PendingResult<Result>[] = [];

  for (const [key, indexes] of groupBy(items.keys(), (at) => keyOf(items[at]!))) {
    const group = indexes.map((at) => items[at]!);
    const groupResults = key instanceof KafkaError ? Promise.resolve(group.map(() => key)) : send(group, key);

    for (const [index, at] of indexes.entries()) pending[at] = groupResults.then((all) => all[index]!);
  }

  return pending;
}

/** Passes the successful items through another step, and keeps the errors at their positions. */
export async function andThen<Item, Result>(
  itemResults: readonly ItemResult<Item>[],
  step: (items: Item[]) => Promise<ItemResult<Result>[]>,
): Promise<ItemResult<Result>[]> {
  const items = successes(itemResults);
  const results = items.length > 0 ? await step(items) : [];
  let next = 0;

  return itemResults.map((itemResult) => (itemResult instanceof KafkaError ? itemResult : results[next++]!));
}

export function indexBy<T>(items: readonly T[], keyOf: (item: T) => string | null): Map<string | null, T> {
  return new Map(items.map((item) => [keyOf(item), item]));
}
