import type { TopicPartition } from '../../client/common/topic-partition.js';
import type { KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { callSafely, type Log } from '../../support/log.js';
import { aFunction, checkOptions, required, unknownName } from '../../support/options.js';
import { runDetached } from './callback-scope.js';

/** The properties of each event type, in addition to `type` and `listenerId`. */
export interface ListenerEventDetails {
  started: object;
  /** `error` is the cause if the listener stopped because of a failure, and otherwise undefined. */
  stopped: { readonly error: KafkaError | undefined };
  assigned: { readonly partitions: TopicPartition[] };
  /**
   * `isLost` is true if the partitions were lost rather than revoked, so their offsets could not be committed first.
   */
  revoked: { readonly partitions: TopicPartition[]; readonly isLost: boolean };
  /** Emitted only if `idleEventIntervalMs` is set. */
  idle: { readonly idleMs: number };
  /**
   * The circuit breaker has opened or closed. It also counts as closed once the listener stops. `error` has opened it, or
   * was the last error of the outage.
   */
  circuitBreaker: { readonly state: 'open' | 'closed'; readonly error: unknown };
  /** For a handler's failure, `record` is the raw record. After a fatal error the listener stops. */
  error: {
    readonly error: unknown;
    readonly isFatal: boolean;
    readonly record?: ConsumerRecord;
    readonly attempt?: number;
  };
}

/** The event names that `app.on()` accepts. */
export type ListenerEventType = keyof ListenerEventDetails;

/** An event that a listener emits. Subscribe with `app.on()`. */
export type ListenerEvent<Type extends ListenerEventType = ListenerEventType> = {
  [T in Type]: { readonly type: T; readonly listenerId: string } & ListenerEventDetails[T];
}[Type];

/** Emits an event on behalf of one listener. */
export type EventNotifier = <Type extends ListenerEventType>(
  type: Type,
  details: ListenerEventDetails[Type],
) => void;

const TYPES: readonly ListenerEventType[] = [
  'started',
  'stopped',
  'assigned',
  'revoked',
  'idle',
  'circuitBreaker',
  'error',
];

/**
 * The subscribers of `app.on()`. Unlike an EventEmitter, it logs a subscriber's exception instead of propagating it,
 * and does not throw when `error` has no subscriber.
 */
export class ListenerEvents {
  private readonly subscribers = new Map(TYPES.map((type) => [type, new Set<(event: never) => unknown>()]));

  constructor(private readonly log: Log) {}

  on<Type extends ListenerEventType>(
    type: Type,
    subscriber: (event: ListenerEvent<Type>) => unknown,
  ): () => void {
    const subscribers = this.subscribers.get(type);
    if (!subscribers) throw unknownName('There is no event', String(type), TYPES);
    checkOptions('app.on()', { subscriber }, { subscriber: required(aFunction) });

    subscribers.add(subscriber);
    return () => void subscribers.delete(subscriber);
  }

  notifierFor(listenerId: string): EventNotifier {
    return (type, details) => {
      for (const subscriber of Array.from(this.subscribers.get(type)!)) {
        callSafely(this.log, `A subscriber to "${type}"`, () =>
          runDetached(() => subscriber({ type, listenerId, ...details } as never)),
        );
      }
    };
  }
}
