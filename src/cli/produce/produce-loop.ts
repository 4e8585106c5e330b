import { SendAllError, SendError, type SendFailure } from '../../client/producer/errors.js';
import type { Producer } from '../../client/producer/producer.js';
import type { ProducerRecord } from '../../client/producer/types.js';
import { toKafkaError } from '../../support/errors.js';
import { abortable, Condition, withAnySignal } from '../../support/async.js';
import { UsageError } from '../io/exit.js';
import type { LineParser } from './line-parser.js';

/** Reading pauses while this many bytes are sent but not yet acknowledged. */
const MAX_PENDING_BYTES = 4 * 1024 * 1024;
const RECORD_OVERHEAD_BYTES = 100;

/**
 * Sends lines of input as records, and tracks which were written, which were not, and which have an unknown outcome.
 * Line numbers start at 1.
 */
export class ProduceLoop {
  written = 0;
  /** The number of the last line that was parsed. No later line was sent. */
  lastLine = 0;
  /** Whether the input was read to its end. */
  isComplete = false;
  readonly notWritten: number[] = [];
  readonly unknown: number[] = [];
  /** The failure with the lowest line number. */
  failure: { line: number; error: unknown; message: string } | undefined;

  private pendingBytes = 0;
  private readonly sendSettled = new Condition();
  private readonly stopOnFailure = new AbortController();

  constructor(
    private readonly producer: Producer,
    private readonly parse: LineParser,
  ) {}

  /** Sends lines until the input ends, a line fails or the signal aborts. Resolves once every send has settled. */
  async run(input: AsyncIterator<Buffer[]>, signal: AbortSignal): Promise<void> {
    await withAnySignal([signal, this.stopOnFailure.signal], async (stop) => {
      try {
        await this.read(input, stop);
      } catch (error) {
        if (!stop.aborted || error !== stop.reason) this.onReadError(error);
      }
    });

    await this.sendSettled.until(() => this.pendingBytes === 0);
  }

  private async read(input: AsyncIterator<Buffer[]>, stop: AbortSignal): Promise<void> {
    while (!stop.aborted) {
      const next = await abortable(input.next(), stop);
      if (next.done) return void (this.isComplete = true);

      this.parseAndSend(next.value);
      await this.sendSettled.until(() => this.pendingBytes < MAX_PENDING_BYTES);
    }
  }

  private parseAndSend(lines: readonly Buffer[]): void {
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
      // If a line is invalid, the lines before it are still sent, so that the user can resume from that line.
      if (records.length > 0) void this.send(records, lineNumbers, bytes);
    }
  }

  private async send(records: ProducerRecord[], lineNumbers: number[], bytes: number): Promise<void> {
    this.pendingBytes += bytes;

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

    this.pendingBytes -= bytes;
    this.sendSettled.notifyAll();
  }

  private onReadError(error: unknown): void {
    const { message } = toKafkaError(error);
    this.fail(
      this.lastLine + 1,
      error,
      error instanceof UsageError ? message : `could not be read: ${message}.`,
    );
  }

  private fail(line: number, error: unknown, problem: string): void {
    if (!this.failure || line < this.failure.line)
      this.failure = { line, error, message: `Line ${line} ${problem}` };
    this.stopOnFailure.abort();
  }
}

function allUnknown(records: readonly ProducerRecord[], cause: unknown): SendFailure[] {
  return records.map(({ topic }, index) => ({ index, error: new SendError(cause, 'unknown', { topic }) }));
}
