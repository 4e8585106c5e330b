/** Admin calls of which some items may fail while others succeed. */
import { AdminError } from '../client/admin/errors.js';
import { successes, type ItemResult } from '../client/admin/item-results.js';
import { KafkaError } from '../support/errors.js';
import { ignore } from '../support/async.js';
import { CommandError, exitCodeOf } from './exit.js';

/** Shows the items that succeeded, and then fails with each that did not. */
export async function showOutcomes<Result>(
  call: Promise<Result[]>,
  show: (results: Result[]) => Promise<void>,
  isHarmless: (error: KafkaError) => boolean = () => false,
): Promise<void> {
  const outcomes = await outcomesOf(call);
  const results = successes(outcomes);
  const errors = outcomes
    .filter((outcome) => outcome instanceof KafkaError)
    .filter((error) => !isHarmless(error));
  if (errors.length === 0) return show(results);

  // A reader that has gone must not turn the failure into a success.
  if (results.length > 0) await show(results).catch(ignore);
  throw new CommandError(
    [...new Set(errors.map(({ message }) => message))].join('\n'),
    exitCodeOf(errors[0]),
  );
}

export async function successesOf<Result>(call: Promise<Result[]>): Promise<Result[]> {
  return successes(await outcomesOf(call));
}

export function outcomesOf<Result>(call: Promise<Result[]>): Promise<ItemResult<Result>[]> {
  return call.catch((error: unknown) => {
    if (error instanceof AdminError) return [...(error as AdminError<Result>).results];
    throw error;
  });
}
