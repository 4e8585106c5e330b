import { KafkaError, messageOf, toKafkaError } from '../../support/errors.js';
import { hasTrait } from '../../protocol/error-codes.js';
import type { RecordMetadata } from './types.js';

/** Whether a record whose send failed may be in the log. Resending can create a duplicate only if it is `'unknown'`. */
export type SendOutcome = 'not-written' | 'unknown';

/** A send failed. Its `code` is that of its `cause`. */
export class SendError extends KafkaError {
  override name = 'SendError';

  /** `'not-written'` if the record is certainly not in the log, and `'unknown'` if it may be. */
  readonly outcome: SendOutcome;
  /** The record's topic, if it named one. */
  readonly topic: string | undefined;
  /** Undefined if the record failed before its partition was chosen. */
  readonly partition: number | undefined;

  /** @internal */
  constructor(cause: unknown, outcome: SendOutcome, target: { topic?: string; partition?: number }) {
    const { code, retriable } = toKafkaError(cause);
    const outcomeText =
      outcome === 'unknown' ? 'The record may have been written.' : 'The record was not written.';

    super(code, `${messageOf(cause).replace(/([^.?])$/, '$1.')} ${outcomeText}`, { retriable, cause });
    this.outcome = outcome;
    this.topic = target.topic;
    this.partition = target.partition;
  }
}

/** One record of a `sendAll` that failed. */
export interface SendFailure {
  /** The record's index in the input, from 0. */
  readonly index: number;
  /** Why it failed, and whether it may have been written. */
  readonly error: SendError;
}

/** Some records of a `sendAll` failed. All other records that it read from the input were written. */
export class SendAllError extends KafkaError {
  override name = 'SendAllError';

  /** How many records were read from the input. An array is read whole. Reading an iterable stops at a failure. */
  readonly taken: number;
  /** The failed records, in input order. */
  readonly failures: readonly SendFailure[];
  /** If the input was an array, the result for each of its records. */
  readonly results: readonly (RecordMetadata | SendError)[] | undefined;

  /** @internal */
  constructor(taken: number, failures: SendFailure[], results?: (RecordMetadata | SendError)[]) {
    const { index, error } = failures.sort((a, b) => a.index - b.index)[0]!;
    const retriable = failures.every((failure) => failure.error.retriable);
    const message = `${failures.length} of ${taken} records failed, the first at index ${index}. ${error.message}`;

    super(error.code, message, { retriable, cause: error });
    this.taken = taken;
    this.failures = failures;
    this.results = results;
  }
}

/** A transaction did not commit, or may not have. Its `code` is that of its `cause`. */
export class TransactionError extends KafkaError {
  override name = 'TransactionError';

  /** `'unknown'` if the commit was sent but not confirmed, so that it may have succeeded. */
  readonly outcome: 'aborted' | 'unknown';
  /** Whether the producer is unusable, for example because it was fenced. If not, it can run another transaction. */
  readonly fatal: boolean;

  /** @internal */
  constructor(cause: unknown, { outcome, fatal }: { outcome: 'aborted' | 'unknown'; fatal: boolean }) {
    const outcomeText = outcome === 'unknown' ? 'may or may not have committed' : 'did not commit';
    const fatalText = fatal ? ', and this producer cannot run another' : '';
    const { code, retriable } = toKafkaError(cause);

    super(code, `The transaction ${outcomeText}${fatalText}. ${messageOf(cause)}`, {
      retriable: !fatal && outcome === 'aborted' && (retriable || hasTrait(cause, 'abortable')),
      cause,
    });
    this.outcome = outcome;
    this.fatal = fatal;
  }
}
