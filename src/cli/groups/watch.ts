import { isRetriable } from '../../support/errors.js';
import { ignore, sleep } from '../../support/async.js';
import type { CommandContext } from '../io/context.js';

const CLEAR_SCREEN = '\x1b[H\x1b[2J';

interface WatchOptions<Result> {
  readonly intervalMs: number;
  readonly json: boolean | undefined;
  readonly measure: () => Promise<Result>;
  readonly show: (result: Result) => Promise<void>;
}

/** Measures and prints repeatedly until Ctrl-C. A terminal is cleared each time; in a pipe the results are appended. */
export async function watch<Result>(
  { intervalMs, json, measure, show }: WatchOptions<Result>,
  { stdout, stderr, signal }: CommandContext,
): Promise<void> {
  while (!signal.aborted) {
    try {
      const result = await measure();

      if (!json)
        await stdout.write(`${stdout.isTerminal ? CLEAR_SCREEN : '\n'}${new Date().toISOString()}\n`);
      await show(result);
    } catch (error) {
      // A retriable error does not end the loop, because lag is often watched while brokers restart.
      if (signal.aborted || !isRetriable(error)) throw error;
      stderr.print(`klamm: ${error.message}`);
    }

    await sleep(intervalMs, signal).catch(ignore);
  }
}
