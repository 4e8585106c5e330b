/** Judges a run by its history and its log, both described in ../history.js. It knows nothing of klamm. */
import { checkCopy } from './copies.js';
import { checkGroup } from './groups.js';
import { checkProgress } from './progress.js';
import { checkWrites } from './writes.js';

/**
 * Gives the violations, each as `{ rule, message }`. `promises` says what should hold:
 *
 * - `written`: the topics that hold what the history sent, and nothing else.
 * - `groups`: each `{ group, topic, order, forwardsTo, isTransactional, crashLimit }` handles every record at least
 *   once. `order` is `'partition'`, `'key'` or absent. `forwardsTo` is the topic for records that made their handler
 *   throw, hang or crash. `crashLimit` is how many processes one record may end.
 * - `copies`: for each `{ from, to, forwardsTo }`, every record of the first topic is in one of the others, exactly once.
 * - `progressMs`: how soon after each `calm` all writing and handling has to move on.
 */
export function check({ history, log, promises }) {
  const { written = [], groups = [], copies = [], progressMs } = promises;

  return [
    ...written.flatMap((topic) => [...checkWrites(topic, history, log)]),
    ...groups.flatMap((promise) => [...checkGroup(promise, history, log)]),
    ...copies.flatMap((promise) => [...checkCopy(promise, log)]),
    ...(progressMs === undefined ? [] : checkProgress(progressMs, history)),
    ...history
      .filter(({ type }) => type === 'crashed')
      .map(({ actor, message }) => ({ rule: 'crash', message: `${actor} failed: ${message}` })),
  ];
}
