/** The entry point of the `klamm` executable. It passes the process's streams to `run`, and handles signals. */
import { run } from './run.js';

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

const interrupt = new AbortController();
let received: NodeJS.Signals | undefined;

function onSignal(signal: NodeJS.Signals): void {
  if (received) return exitBySignal(signal);

  received = signal;
  interrupt.abort();
  setTimeout(() => process.stderr.write('Finishing. Press Ctrl-C again to stop at once.\n'), 1000).unref();
}

/**
 * Ends the process by sending itself the signal again. An exit code is not enough: a shell stops a loop or a script
 * only if the command was killed by the signal.
 */
function exitBySignal(signal: NodeJS.Signals): void {
  process.off(signal, onSignal);
  process.kill(process.pid, signal);
}

for (const signal of SIGNALS) process.on(signal, onSignal);

const { stdin, stdout, stderr, env } = process;

void run(process.argv.slice(2), { stdin, stdout, stderr, env, signal: interrupt.signal }).then((exitCode) => {
  process.exitCode = exitCode;
  stderr.write('', () => received && exitBySignal(received));
});
