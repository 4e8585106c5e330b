import type { ConsumerRecord } from '../../protocol/records/record.js';
import { requireSync } from '../../support/callbacks.js';
import { aBoolean, aFunction, aString, checkOptions, either, type Rules } from '../../support/options.js';

/** The options of `deadLetter()`. */
export interface DeadLetterOptions {
  /** The dead-letter topic, or a function that returns it. The default is the record's topic followed by `suffix`. */
  topic?: string | ((record: ConsumerRecord, error: unknown) => string);
  /** The default is `'-dlt'`. Spring used `'.DLT'` up to 3.2. */
  suffix?: string;
  /** Whether to create the topic if it is missing, with as many partitions as the source topic. The default is true. */
  autoCreate?: boolean;
}

const RULES: Rules<DeadLetterOptions> = {
  topic: either(aString, aFunction),
  suffix: aString,
  autoCreate: aBoolean,
};

/** A value for the `recover` option, created by `deadLetter()`. */
export class DeadLetter {
  /** The suffix that is appended to a topic's name to get the name of its dead-letter topic. */
  readonly suffix: string;
  /** Whether a missing dead-letter topic is created. */
  readonly autoCreate: boolean;
  /** The `topic` option, if it was given. */
  readonly topic: DeadLetterOptions['topic'];

  /** @internal */
  constructor(options: DeadLetterOptions) {
    checkOptions('deadLetter()', options, RULES);

    this.suffix = options.suffix ?? '-dlt';
    this.autoCreate = options.autoCreate ?? true;
    this.topic = options.topic;
  }

  /** @internal */
  topicFor(record: ConsumerRecord, error: unknown): string {
    return typeof this.topic === 'function'
      ? requireSync('The topic of deadLetter()', this.topic(record, error))
      : (this.topic ?? record.topic + this.suffix);
  }
}

/**
 * Returns a `recover` option that sends a record to `<topic>-dlt` when its attempts are used up. The dead letter has
 * the record's original bytes and Spring's failure headers. The record's offset is committed only after the broker has
 * acknowledged the dead letter.
 *
 * @example
 * ```ts
 * // After five failed attempts, a record goes to orders-dlt.
 * app.listen({ id: 'billing', topics: 'orders', retry: { attempts: 5 }, recover: deadLetter() }, bill);
 * ```
 */
export function deadLetter(options: DeadLetterOptions = {}): DeadLetter {
  return new DeadLetter(options);
}
