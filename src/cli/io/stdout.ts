import type { Writable } from 'node:stream';
import { ignore } from '../../support/async.js';
import { escapeControls, escapeJson, escapeLines } from './escape.js';
import { CommandError } from './exit.js';
import { formatTable, type Cell } from './table.js';

export type OutputStream = Writable & { readonly isTTY?: boolean };

/** The reader of stdout has closed the pipe, as `head` does. This ends the command, but is not a failure. */
export class BrokenPipeError extends Error {}

/** Standard output. A write resolves once the operating system has accepted it, so awaiting it gives back-pressure. */
export class Stdout {
  readonly isTerminal: boolean;

  constructor(private readonly stream: OutputStream) {
    this.isTerminal = stream.isTTY === true;

    // Errors are reported through each write's callback. Without a listener, the event would crash the process.
    stream.on('error', ignore);
  }

  /** Writes the data without escaping it. */
  write(data: string | Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      this.stream.write(data, (error) => (error ? reject(toWriteError(error)) : resolve()));
    });
  }

  /** Writes text that may have several lines, followed by a line break. */
  text(text: string): Promise<void> {
    return this.write(`${this.isTerminal ? escapeLines(text) : text}\n`);
  }

  /** Writes one line for each item. */
  lines(lines: readonly string[]): Promise<void> {
    return this.write(lines.map((line) => `${this.escape(line)}\n`).join(''));
  }

  table(headings: readonly string[], rows: readonly (readonly Cell[])[]): Promise<void> {
    return this.lines(formatTable([headings, ...rows], (text) => this.escape(text)));
  }

  /** Writes the value as one line of JSON. */
  json(value: unknown): Promise<void> {
    return this.write(`${this.toJson(value)}\n`);
  }

  /** Formats the value as JSON. Bigints become decimal strings, so that they lose no precision. */
  toJson(value: unknown): string {
    const json = JSON.stringify(value, (_key, item: unknown) =>
      typeof item === 'bigint' ? `${item}` : item,
    );
    return this.isTerminal ? escapeJson(json) : json;
  }

  /** Escapes one field's control characters on a terminal. For a pipe, returns the text unchanged. */
  escape(text: string): string {
    return this.isTerminal ? escapeControls(text) : text;
  }
}

function toWriteError(error: NodeJS.ErrnoException): Error {
  return error.code === 'EPIPE' || error.code === 'ECONNRESET'
    ? new BrokenPipeError()
    : new CommandError(`Could not write the output: ${error.message}.`);
}
