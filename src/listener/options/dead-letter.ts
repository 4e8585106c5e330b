import type { ConsumerRecord } from '../../protocol/records/record.js';
import { requireSync } from '../../support/callbacks.js';
import { aBoolean, aFunction, aString, checkOptions, either, type Rules } from '../../support/options.js';

/** The options of `deadLetter()`. */
export interface DeadLetterOptions {
  /** A topic, or a function that picks one. The default is the record's topic with `suffix`. */
  topic?: string | ((record: ConsumerRecord, error: unknown) => string);
  /** The default is `'-dlt'`. Spring used `'.DLT'` up to 3.2. */
  suffix?: string;
  /** Whether to create the topic if it is missing, with as many partitions as its source. The default is true. */
  autoCreate?: boolean;
}

const RULES: Rules<DeadLetterOptions> = {
  topic: either(aString, aFunction),
  suffix: aString,
  autoCreate: aBoolean,
};

/** A value for the `recover` option, made by `deadLetter()`. */
export class DeadLetter {
  /** What is added to a topic's name to name its dead letters. */
  readonly suffix: string;
  /** Whether a missing dead-letter topic is created. */
  readonly autoCreate: boolean;
  /** The option of that name. */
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
 * Sends a record that has failed for good to `<topic>-dlt`, with its original bytes and Spring's headers. Its
 * offset is committed only once the broker has acknowledged that.
 */
export function deadLetter(options: DeadLetterOptions = {}): DeadLetter {
  return new DeadLetter(options);
}
