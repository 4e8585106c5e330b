import { isRetriable } from '../../support/errors.js';
import { ignore, sleep } from '../../support/async.js';
import type { Context } from '../context.js';

const CLEAR_SCREEN = '\x1b[H\x1b[2J';

interface Watch<Result> {
  readonly intervalMs: number;
  readonly json: boolean | undefined;
  readonly measure: () => Promise<Result>;
  readonly show: (result: Result) => Promise<void>;
}

/** Measures and shows until Ctrl-C: in place on a terminal, and one after another in a pipe. */
export async function watch<Result>(
  { intervalMs, json, measure, show }: Watch<Result>,
  { out, notes, signal }: Context,
): Promise<void> {
  while (!signal.aborted) {
    try {
      const result = await measure();

      if (!json) await out.write(`${out.isTerminal ? CLEAR_SCREEN : '\n'}${new Date().toISOString()}\n`);
      await show(result);
    } catch (error) {
      // Lag is watched most while brokers come and go.
      if (signal.aborted || !isRetriable(error)) throw error;
      notes.say(`klamm: ${error.message}`);
    }

    await sleep(intervalMs, signal).catch(ignore);
  }
}
