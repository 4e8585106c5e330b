/** Helpers for admin calls on several items, of which some may fail while others succeed. */
import { AdminError } from '../../client/admin/errors.js';
import { successes, type ItemResult } from '../../client/admin/item-results.js';
import { KafkaError } from '../../support/errors.js';
import { ignore } from '../../support/async.js';
import { CommandError, exitCodeOf } from '../io/exit.js';

/** Prints the items that succeeded. If any failed, it then throws one `CommandError` with their messages. */
export async function showPartialResults<Result>(
  call: Promise<Result[]>,
  show: (results: Result[]) => Promise<void>,
  isIgnored: (error: KafkaError) => boolean = () => false,
): Promise<void> {
  const items = await itemResultsOf(call);
  const results = successes(items);
  const errors = items.filter((item) => item instanceof KafkaError).filter((error) => !isIgnored(error));
  if (errors.length === 0) return show(results);

  // Errors of printing are ignored: a `BrokenPipeError` would hide the failure, and the command would exit with 0.
  if (results.length > 0) await show(results).catch(ignore);
  throw new CommandError(
    [...new Set(errors.map(({ message }) => message))].join('\n'),
    exitCodeOf(errors[0]),
  );
}

/** Returns the items that succeeded, and ignores those that failed. */
export async function successesOf<Result>(call: Promise<Result[]>): Promise<Result[]> {
  return successes(await itemResultsOf(call));
}

/** Returns each item's result or error, in the order of the request. */
export function itemResultsOf<Result>(call: Promise<Result[]>): Promise<ItemResult<Result>[]> {
  return call.catch((error: unknown) => {
    if (error instanceof AdminError) return [...(error as AdminError<Result>).results];
    throw error;
  });
}
