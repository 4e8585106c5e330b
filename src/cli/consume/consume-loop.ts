import { abortable, ignore, onAbort } from '../../support/async.js';
import type { RecordPrinter } from './record-printer.js';
import type { ConsumeSource } from './consume-source.js';

/** The flags that make `klamm consume` exit by itself. */
export interface ConsumeLimits {
  readonly maxMessages?: number;
  readonly timeoutMs?: number;
  readonly exitAtEnd?: boolean;
}

/** The abort reason for a normal stop (a limit or Ctrl-C), which distinguishes it from a failure. */
const NORMAL_STOP = Symbol('enough');

/**
 * Prints records until a limit is reached or the signal aborts, then commits the records that were printed. Returns how
 * many were printed.
 */
export async function runConsumeLoop(
  source: ConsumeSource,
  printer: RecordPrinter,
  limits: ConsumeLimits,
  signal: AbortSignal,
): Promise<number> {
  const { maxMessages = Infinity, timeoutMs, exitAtEnd } = limits;
  await source.start(signal);

  const stop = new AbortController();
  const finish = (): void => stop.abort(NORMAL_STOP);
  const stopListening = onAbort(signal, finish);
  let idleTimer: NodeJS.Timeout | undefined;
  let count = 0;

  if (exitAtEnd) source.waitForEnd?.(stop.signal).then(finish, (error: unknown) => stop.abort(error));

  try {
    // Stopping interrupts only the wait for records. A write to stdout that has begun always completes.
    while (count < maxMessages) {
      stop.signal.throwIfAborted();
      if (timeoutMs !== undefined) idleTimer = setTimeout(finish, timeoutMs);

      const batch = await abortable(source.batches.next(), stop.signal);
      clearTimeout(idleTimer);
      if (batch.done) break;

      const records = batch.value.slice(0, maxMessages - count);
      await printer.print(records);

      source.markPrinted(records);
      count += records.length;
    }
  } catch (error) {
    if (error !== NORMAL_STOP) {
      await source.commit().catch(ignore);
      throw error;
    }
  } finally {
    clearTimeout(idleTimer);
    stopListening();
    finish();
  }

  await source.commit();
  return count;
}
