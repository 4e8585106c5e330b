import { SendAllError, SendError, type SendFailure } from '../../client/producer/errors.js';
import type { Producer } from '../../client/producer/producer.js';
import type { ProducerRecord } from '../../client/producer/types.js';
import { toKafkaError } from '../../support/errors.js';
import { abortable, Condition, withAnySignal } from '../../support/async.js';
import { UsageError } from '../exit.js';
import type { LineParser } from './line-parser.js';

/** The input waits while this much is unanswered. */
const WINDOW_BYTES = 4 * 1024 * 1024;
const RECORD_OVERHEAD_BYTES = 100;

/** Sends lines, and keeps account of what became of each. Lines count from 1. */
export class Upload {
  written = 0;
  /** No line after this one was sent. */
  lastLine = 0;
  /** Whether the input was read to its end. */
  isComplete = false;
  readonly notWritten: number[] = [];
  readonly unknown: number[] = [];
  /** The failure on the lowest line. */
  failure: { line: number; error: unknown; message: string } | undefined;

  private unansweredBytes = 0;
  private readonly answered = new Condition();
  private readonly halt = new AbortController();

  constructor(
    private readonly producer: Producer,
    private readonly parse: LineParser,
  ) {}

  /** Reads until the end, a failure or the signal, and resolves once the fate of all that it sent is known. */
  async run(input: AsyncIterator<Buffer[]>, signal: AbortSignal): Promise<void> {
    await withAnySignal([signal, this.halt.signal], async (stop) => {
      try {
        await this.read(input, stop);
      } catch (error) {
        if (!stop.aborted || error !== stop.reason) this.failToRead(error);
      }
    });

    await this.answered.until(() => this.unansweredBytes === 0);
  }

  private async read(input: AsyncIterator<Buffer[]>, stop: AbortSignal): Promise<void> {
    while (!stop.aborted) {
      const next = await abortable(input.next(), stop);
      if (next.done) return void (this.isComplete = true);

      this.take(next.value);
      await this.answered.until(() => this.unansweredBytes < WINDOW_BYTES);
    }
  }

  private take(lines: readonly Buffer[]): void {
    const records: ProducerRecord[] = [];
    const lineNumbers: number[] = [];
    let bytes = 0;

    try {
      for (const line of lines) {
        const record = this.parse(line);
        this.lastLine++;
        if (!record) continue;

        records.push(record);
        lineNumbers.push(this.lastLine);
        bytes += line.length + RECORD_OVERHEAD_BYTES;
      }
    } finally {
      // The lines before a bad one are sent, so that the user can carry on from there.
      if (records.length > 0) void this.send(records, lineNumbers, bytes);
    }
  }

  private async send(records: ProducerRecord[], lineNumbers: number[], bytes: number): Promise<void> {
    this.unansweredBytes += bytes;

    try {
      await this.producer.sendAll(records);
      this.written += records.length;
    } catch (thrown) {
      const failures = thrown instanceof SendAllError ? thrown.failures : allUnknown(records, thrown);
      this.written += records.length - failures.length;

      for (const { index, error } of failures) {
        (error.outcome === 'unknown' ? this.unknown : this.notWritten).push(lineNumbers[index]!);
      }

      const { index, error } = failures[0]!;
      this.fail(lineNumbers[index]!, error, `failed. ${toKafkaError(error.cause).message}`);
    }

    this.unansweredBytes -= bytes;
    this.answered.notifyAll();
  }

  private failToRead(error: unknown): void {
    const { message } = toKafkaError(error);
    this.fail(
      this.lastLine + 1,
      error,
      error instanceof UsageError ? message : `could not be read: ${message}.`,
    );
  }

  private fail(line: number, error: unknown, complaint: string): void {
    if (!this.failure || line < this.failure.line)
      this.failure = { line, error, message: `Line ${line} ${complaint}` };
    this.halt.abort();
  }
}

function allUnknown(records: readonly ProducerRecord[], cause: unknown): SendFailure[] {
  return records.map(({ topic }, index) => ({ index, error: new SendError(cause, 'unknown', { topic }) }));
}
