import { ignore } from '../../support/async.js';
import { escapeLines } from './escape.js';
import type { OutputStream } from './stdout.js';

const ERASE_LINE = '\r\x1b[K';

/**
 * Standard error, for hints, progress and errors. Control characters are escaped even if it is not a terminal, because
 * log files are later read on terminals.
 */
export class Stderr {
  readonly isTerminal: boolean;

  private isShowingProgress = false;

  constructor(private readonly stream: OutputStream) {
    this.isTerminal = stream.isTTY === true;
    stream.on('error', ignore);
  }

  print(message: string): void {
    this.stream.write(`${this.isShowingProgress ? ERASE_LINE : ''}${escapeLines(message)}\n`);
    this.isShowingProgress = false;
  }

  /** Prints a progress message. On a terminal, the next message overwrites it. */
  progress(message: string): void {
    if (!this.isTerminal) return this.print(message);

    this.stream.write(ERASE_LINE + escapeLines(message));
    this.isShowingProgress = true;
  }
}
