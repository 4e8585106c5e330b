/**
 * What a fault run writes down. A history is an array of events, in order of time.
 *
 * Every event has a `type`, its `time` in epoch milliseconds, and the `actor`: one life of one client, whose
 * name is never used again. A record's `id` is unique in the run and starts its value. A `place` is
 * `[id, partition, offset]`, with the offset as a number.
 *
 * An actor may die between any two statements. So an intention is written before the act and a result after it,
 * and the checker takes an intention without a result as having gone either way.
 *
 * | `type`       | Fields                      | Written                                                        |
 * | ------------ | --------------------------- | -------------------------------------------------------------- |
 * | `sending`    | `topic, ids, transaction?`  | Before the calls of `send`, in their order.                    |
 * | `acked`      | `topic, places`             | After they resolved.                                           |
 * | `refused`    | `topic, ids, outcome, code` | After they rejected, as `'not-written'` or `'unknown'`.        |
 * | `committing` | `transaction`               | Before a transaction's function returns.                       |
 * | `ended`      | `transaction, outcome`      | After it ended as `'committed'`, `'aborted'` or `'unknown'`.   |
 * | `handled`    | `group, topic, places`      | As the last thing that a handler does before it returns.       |
 * | `threw`      | `group, topic, places`      | Before a handler throws on purpose.                            |
 * | `unavailable` | `group, topic, places`     | Before a handler throws because of an outage.                  |
 * | `hanging`    | `group, topic, places`      | Before a handler begins to hang.                               |
 * | `abandoned`, `overdue` | `group, topic, places` | Twice the call timeout later, if its signal has aborted or not. |
 * | `crashing`   | `group, topic, places`      | Before a handler kills its process because of this record.     |
 * | `not-live`   | `group, topic, codes`       | When a listener first reports that it is not live.             |
 * | `committed`  | `group, topic, partition, offset` | When the broker stored the offset, or at any time after. |
 * | `crashed`    | `message`                   | When a client fails in a way that no fault excuses.            |
 * | `fault`      | `name, target`              | Before a fault begins.                                         |
 * | `calm`       |                             | When all faults so far have ended.                             |
 * | `draining`   |                             | Before the writers are stopped for good.                       |
 *
 * The checker compares it with the log, `{ [topic]: records }`, which is read at the end. Each partition's
 * records are in order, as `{ id, key, partition, offset, time, isAborted }`. The time is that of the append,
 * and an aborted record is one that only `read_uncommitted` shows.
 */
import { openSync, writeSync } from 'node:fs';
import { open } from 'node:fs/promises';

/** Gives the `record(event)` of one actor, which stamps each event and passes it to `keep`. */
export function recorder(actor, keep) {
  return (event) => keep({ time: Date.now(), actor, ...event });
}

/** Gives a `keep` whose events are with the kernel when it returns, where `kill -9` cannot reach them. */
export function appendTo(file) {
  const descriptor = openSync(file, 'a');

  return (event) => {
    const line = Buffer.from(`${JSON.stringify(event)}\n`);
    for (let written = 0; written < line.length;) written += writeSync(descriptor, line, written);
  };
}

/** Merges the files of several actors. */
export async function readHistory(files) {
  const history = [];

  for (const file of files) {
    let unfinished = '';

    // What follows the last line break was cut off by a kill, and so was never acted on.
    for await (const chunk of (await open(file)).createReadStream({ encoding: 'utf8' })) {
      const lines = (unfinished + chunk).split('\n');
      unfinished = lines.pop();
      for (const line of lines) history.push(JSON.parse(line));
    }
  }

  return inOrderOfTime(history);
}

export function inOrderOfTime(events) {
  return events.sort((a, b) => a.time - b.time);
}
