import type { Readable } from 'node:stream';
import type { Stderr } from './stderr.js';
import type { Stdout } from './stdout.js';

/**
 * The process's streams, environment and interrupt signal. Commands use only these, so tests can run them in process.
 */
export interface CommandContext {
  readonly stdin: Readable & { readonly isTTY?: boolean };
  readonly stdout: Stdout;
  readonly stderr: Stderr;
  readonly env: NodeJS.ProcessEnv;
  /** Aborts at the first Ctrl-C. */
  readonly signal: AbortSignal;
  /** Set by a command that has already printed why it failed. Other commands throw a `CommandError`. */
  exitCode: number;
}
