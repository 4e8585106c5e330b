import type { TopicPartition } from '../../client/common/topic-partition.js';
import type { KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { callSafely, type Log } from '../../support/log.js';
import { aFunction, checkOptions, required, unknownName } from '../../support/options.js';
import { runDetached } from './callback-scope.js';

/** What each event tells, besides the id of its listener. */
export interface ListenerEventDetails {
  started: object;
  /** `error` is why, if it was not asked to stop. */
  stopped: { readonly error: KafkaError | undefined };
  assigned: { readonly partitions: TopicPartition[] };
  /** `isLost` tells that there was no handover, and so no last commit. */
  revoked: { readonly partitions: TopicPartition[]; readonly isLost: boolean };
  /** Sent only with `idleEventIntervalMs`. */
  idle: { readonly idleMs: number };
  /** A handler's failure comes with its raw record. After a fatal error the listener stops. */
  error: {
    readonly error: unknown;
    readonly isFatal: boolean;
    readonly record?: ConsumerRecord;
    readonly attempt?: number;
  };
}

/** The names for `app.on`. */
export type ListenerEventType = keyof ListenerEventDetails;

/** Something that happened to a listener. */
export type ListenerEvent<Type extends ListenerEventType = ListenerEventType> = {
  [T in Type]: { readonly type: T; readonly listenerId: string } & ListenerEventDetails[T];
}[Type];

export type EventNotifier = <Type extends ListenerEventType>(
  type: Type,
  details: ListenerEventDetails[Type],
) => void;

const TYPES: readonly ListenerEventType[] = ['started', 'stopped', 'assigned', 'revoked', 'idle', 'error'];

/** Unlike an EventEmitter, it lets no subscriber's exception through, and needs none for `error`. */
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
