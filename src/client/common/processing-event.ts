/** Publishes the start and end of the application's processing of records on the diagnostics channels. */
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { ignore } from '../../support/async.js';
import { channels } from '../../support/channels.js';
import type { ProcessEvent, RecordReference } from '../../support/diagnostic-events.js';

type ObservedRecord = Pick<
  ConsumerRecord<unknown, unknown>,
  'topic' | 'partition' | 'offset' | 'timestamp' | 'value' | 'headers'
>;

interface ConsumerIdentity {
  readonly clientId: string;
  readonly groupId?: string | undefined;
}

/**
 * Identifies a record in a diagnostics event. The record is a private field, so that printing the event prints none of
 * its contents.
 */
export class LazyRecordReference implements RecordReference {
  readonly topic: string;
  readonly partition: number;
  readonly offset: bigint;
  readonly timestamp: number;
  readonly isTombstone: boolean;
  readonly #record: ObservedRecord;

  constructor(record: ObservedRecord) {
    this.topic = record.topic;
    this.partition = record.partition;
    this.offset = record.offset;
    this.timestamp = record.timestamp;
    this.isTombstone = record.value === null;
    this.#record = record;
  }

  get source(): object {
    return this.#record;
  }

  getHeader(name: string): string | undefined {
    return this.#record.headers.getString(name) ?? undefined;
  }
}

export function isProcessingObserved(): boolean {
  return channels.processStart.hasSubscribers || channels.processEnd.hasSubscribers;
}

/**
 * One iteration of a consumer's loop, or one call of a handler. The same object is published at its start and its end.
 */
export class ProcessingEvent implements ProcessEvent {
  readonly clientId: string;
  readonly groupId: string | undefined;
  readonly listenerId: string | undefined;
  readonly attempt: number | undefined;
  readonly records: readonly RecordReference[];
  readonly isBatch: boolean;
  durationMs?: number;
  outcome?: ProcessEvent['outcome'];
  error?: unknown;

  readonly #item: object;
  readonly #startedAt = performance.now();

  private constructor(
    consumer: ConsumerIdentity,
    item: ObservedRecord | ObservedRecord[],
    call?: ListenerCall,
  ) {
    this.clientId = consumer.clientId;
    this.groupId = consumer.groupId;
    this.listenerId = call?.listenerId;
    this.attempt = call?.attempt;
    this.isBatch = Array.isArray(item);
    this.records = Array.isArray(item)
      ? item.map((record) => new LazyRecordReference(record))
      : [new LazyRecordReference(item)];
    this.#item = item;
  }

  static start(
    consumer: ConsumerIdentity,
    item: ObservedRecord | ObservedRecord[],
    call?: ListenerCall,
  ): ProcessingEvent {
    const processing = new ProcessingEvent(consumer, item, call);
    channels.processStart.publish(processing);
    return processing;
  }

  get item(): object {
    return this.#item;
  }

  scope<Result>(code: () => Result): Result {
    return code();
  }

  end(outcome: ProcessEvent['outcome'], error?: unknown): void {
    this.durationMs = performance.now() - this.#startedAt;
    this.outcome = outcome;
    this.error = error;
    channels.processEnd.publish(this);
  }
}

interface ListenerCall {
  readonly listenerId: string;
  readonly attempt: number;
}

/**
 * Wraps a loop so that each iteration is published. Subscribers are checked once, when the loop begins, so that a loop
 * without any pays nothing per record.
 */
export function observeLoop<Item extends ObservedRecord | ObservedRecord[]>(
  consumer: ConsumerIdentity,
  loop: AsyncIterableIterator<Item>,
): AsyncIterableIterator<Item> {
  if (!isProcessingObserved()) return loop;

  let iteration: ProcessingEvent | undefined;

  const endIteration = (outcome: ProcessEvent['outcome']): void => {
    iteration?.end(outcome);
    iteration = undefined;
  };

  return {
    [Symbol.asyncIterator]() {
      return this;
    },

    // Returns the loop's own promise. An extra tick would let a rebalance slip in between `next()` and the loop's body.
    next() {
      endIteration('done');

      const step = loop.next();
      step.then(
        ({ done, value }) => void (iteration = done ? undefined : ProcessingEvent.start(consumer, value)),
        ignore,
      );
      return step;
    },

    return() {
      endIteration('left');
      return loop.return!();
    },
  };
}
