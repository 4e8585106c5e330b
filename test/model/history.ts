/** What a run leaves for the oracle: what the brokers stored, and what the user's code saw and did. */
import type { SeekTo } from './scenario/scenario.js';

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

export interface Place extends TopicPartition {
  readonly offset: number;
}

/** Ticks put all events and writes in one order. Times are simulated milliseconds. */
export interface Moment {
  readonly tick: number;
  readonly time: number;
}

export interface StoredRecord extends Place, Moment {
  readonly key: string | null;
  /** An input's id, or for an output `<id> <name> <call>`. */
  readonly value: string | null;
  readonly headers: Record<string, string | null>;
  readonly isTransactional: boolean;
  /** The tick from which a `read_committed` reader may see it. */
  visibleAt: number;
}

/** How a call has failed, if not with an ordinary error. */
export interface Failure {
  readonly isFatal?: boolean;
  readonly isOutage?: boolean;
  readonly isTimeout?: boolean;
  readonly isBusy?: boolean;
  /** The delay that the error names. */
  readonly namedMs?: number;
}

/** What a process does or sees. `process` counts the instances of the application from 0. */
export type ProcessEvent =
  | { type: 'call'; call: number; records: Place[]; attempt?: number }
  /** A call that `isDeferred` leaves its answer for later, and lets the next one begin. One that times out ends then. */
  | { type: 'return'; call: number; isDeferred?: boolean }
  /** What a call's signal and the health show just after it has timed out. A pipeline's step has no signal. */
  | { type: 'abandoned'; call: number; isSignalAborted?: boolean; abandonedCalls?: number }
  | { type: 'late-return'; call: number }
  /** The circuit breaker has opened or closed, and this is the health at that moment. */
  | { type: 'circuit'; isOpen: boolean; healthy: boolean; live: boolean }
  | { type: 'probe'; passes: boolean }
  /** The user's code is through with the record. It counts once `outputs` are stored, each as `<id> <name>`. */
  | ({ type: 'done'; call?: number; outputs?: string[]; mayRepeat?: boolean } & Place)
  | ({ type: 'failed'; call?: number } & Failure & Place)
  | ({ type: 'filtered'; isKept: boolean } & Place)
  | ({ type: 'recovered' | 'error-handled' } & Place)
  | { type: 'signal-aborted'; call: number; isTimeout?: boolean }
  /** Without a partition it is for all of the member's. With `from`, it gives up only the offsets from there on. */
  | { type: 'seek'; partition?: number; to: SeekTo; from?: number; call?: number }
  | ({ type: 'commit-resolved'; call: number } & Place)
  | ({ type: 'assigned' | 'revoked' | 'lost' } & TopicPartition)
  | { type: 'starting' | 'started' | 'stopped' | 'paused' }
  /** `culprit` is the id of the record whose call has ended the process. */
  | { type: 'crashed'; culprit?: string }
  | { type: 'stopping'; timeoutMs?: number }
  | { type: 'gave-up'; code: string; message: string };

export type WorldEvent =
  /** A share group drops a record that is given back at its last delivery. */
  | ({ type: 'committed' | 'acknowledged' | 'dropped' } & Place)
  | ({ type: 'acquired'; deliveryCount: number } & Place)
  /** Every commit outside a transaction, also one that changes only the metadata. */
  | ({ type: 'commit-written' } & TopicPartition)
  | ({ type: 'partition-added' } & TopicPartition)
  /** After one that `isAmbiguous`, a client may not know whether a request was applied, or it is applied late. */
  | { type: 'fault'; what: string; isAmbiguous: boolean }
  | { type: 'health'; problems: string[] }
  | { type: 'hung' | 'uncaught' | 'leaked'; what: string };

export type Event = ((ProcessEvent & { process: number }) | WorldEvent) & Moment;

export class History {
  readonly events: Event[] = [];
  readonly log: StoredRecord[] = [];
  /** Everything as text, with the clients' own logs. It is kept only on request. */
  readonly trace: string[] | undefined;

  private ticks = 0;

  constructor(
    private readonly clock: { readonly now: number },
    isTraced = false,
  ) {
    this.trace = isTraced ? [] : undefined;
  }

  get now(): number {
    return this.clock.now;
  }

  add(event: (ProcessEvent & { process: number }) | WorldEvent): void {
    this.events.push({ ...event, tick: this.ticks++, time: this.now });
    if (this.trace) this.note(describe(event));
  }

  store(fields: Omit<StoredRecord, 'tick' | 'time' | 'visibleAt'>): StoredRecord {
    const tick = this.ticks++;
    const record = { ...fields, tick, time: this.now, visibleAt: fields.isTransactional ? Infinity : tick };

    this.log.push(record);
    this.note(`stored ${labelOf(record)} ${record.value?.slice(0, 30)}, key ${record.key}`);
    return record;
  }

  /** Ends the transaction that a record was written in. */
  decide(record: StoredRecord, isCommitted: boolean): void {
    if (isCommitted) record.visibleAt = this.ticks++;
    this.note(`${labelOf(record)} is ${isCommitted ? 'committed' : 'aborted'}`);
  }

  note(text: string): void {
    this.trace?.push(`${String(this.now).padStart(7)} ${text}`);
  }
}

export function labelOf({ topic, partition, offset }: TopicPartition & { offset?: number }): string {
  return `${topic}-${partition}${offset === undefined ? '' : `@${offset}`}`;
}

function describe(event: object): string {
  const { type, process, topic, partition, offset, records, ...rest } = event as Record<string, never>;
  const places = records ?? (topic === undefined ? [] : [{ topic, partition, offset }]);
  const details = JSON.stringify(topic === undefined ? { partition, ...rest } : rest);

  return [
    process !== undefined && `[${String(process)}]`,
    type,
    ...places.map(labelOf),
    details !== '{}' && details,
  ]
    .filter(Boolean)
    .join(' ');
}
