import { ignore } from '../support/async.js';

const SIGNALS = ['SIGTERM', 'SIGINT'] as const;

/** One request to stop can arrive twice: sent to the process group, and relayed by a parent such as npm. */
const REPEAT_WINDOW_MS = 1000;

/** How long the process may take to end by itself, once all that is klamm's has closed. */
const EXIT_GRACE_MS = 1000;

/**
 * Runs `shutDown` at the first signal. Another within a second is ignored, and a later one ends the process as usual.
 * Returns the way to stop listening.
 */
export function onShutdownSignal(shutDown: () => Promise<void>): () => void {
  const stopListening = (): void => {
    for (const signal of SIGNALS) process.off(signal, handle);
  };

  function handle(signal: NodeJS.Signals): void {
    const isOnlyListener = process.listeners(signal).filter((listener) => listener !== ignore).length === 1;

    ignoreRepeats();
    stopListening();

    // Listening took away Node's own response to the signal, so an open server would keep the process for ever.
    const raiseAgain = (): void =>
      void setTimeout(() => process.kill(process.pid, signal), EXIT_GRACE_MS).unref();
    void shutDown().finally(isOnlyListener ? raiseAgain : undefined);
  }

  // Being first lets it count the listeners that remove themselves when they are called.
  for (const signal of SIGNALS) process.prependListener(signal, handle);
  return stopListening;
}

function ignoreRepeats(): void {
  for (const signal of SIGNALS) {
    process.on(signal, ignore);
    setTimeout(() => process.off(signal, ignore), REPEAT_WINDOW_MS).unref();
  }
}
