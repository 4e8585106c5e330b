import { ignore } from '../support/async.js';

const SIGNALS = ['SIGTERM', 'SIGINT'] as const;

/** One signal can arrive twice: once sent to the process group, and once relayed by a parent such as npm. */
const REPEAT_WINDOW_MS = 1000;

/** How long the process has to exit on its own after klamm has closed everything. */
const EXIT_GRACE_MS = 1000;

/**
 * Calls `shutDown` on the first SIGTERM or SIGINT. A second signal within a second is ignored, and a later one ends the
 * process as usual. Returns a function that removes the signal listeners.
 */
export function onShutdownSignal(shutDown: () => Promise<void>): () => void {
  const stopListening = (): void => {
    for (const signal of SIGNALS) process.off(signal, handle);
  };

  function handle(signal: NodeJS.Signals): void {
    const isOnlyListener = process.listeners(signal).filter((listener) => listener !== ignore).length === 1;

    ignoreRepeats();
    stopListening();

    // A signal listener disables Node's default of exiting, so an open server would keep the process alive forever.
    // Raise the signal again, unless the application has its own listener.
    const raiseAgain = (): void =>
      void setTimeout(() => process.kill(process.pid, signal), EXIT_GRACE_MS).unref();
    void shutDown().finally(isOnlyListener ? raiseAgain : undefined);
  }

  // Prepend, so that `handle` can still count `once` listeners, which are removed when they are called.
  for (const signal of SIGNALS) process.prependListener(signal, handle);
  return stopListening;
}

function ignoreRepeats(): void {
  for (const signal of SIGNALS) {
    process.on(signal, ignore);
    setTimeout(() => process.off(signal, ignore), REPEAT_WINDOW_MS).unref();
  }
}
