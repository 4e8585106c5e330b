/** The events that klamm publishes on `node:diagnostics_channel`. None holds an option, or a record's key or value. */
import type { KafkaError } from './errors.js';

interface ClientEvent {
  readonly clientId: string;
}

interface ConsumerEvent extends ClientEvent {
  /** Undefined for a consumer without a group. */
  readonly groupId: string | undefined;
}

interface Partition {
  /** The topic's name. */
  readonly topic: string;
  /** The partition's number, from 0. */
  readonly partition: number;
}

/** Identifies a consumed record, without its key or value. */
export interface RecordReference extends Partition {
  /** The record's offset in its partition. */
  readonly offset: bigint;
  /** Epoch milliseconds. */
  readonly timestamp: number;
  /** Whether its value is null. */
  readonly isTombstone: boolean;
  /** Returns the last header with this name, as text. */
  getHeader(name: string): string | undefined;
  /** @internal */
  readonly source: object;
}

/** A connection to a broker has opened, has closed, or could not be set up. */
export interface ConnectionEvent extends ClientEvent {
  readonly type: 'opened' | 'closed' | 'failed';
  /** As `host:port`. */
  readonly address: string;
  /** Undefined if the connection opened, or if the client closed it normally. */
  readonly error?: unknown;
}

/** The send of one record. The start and end channels receive the same object. */
export interface SendEvent extends ClientEvent {
  readonly topic: string;
  readonly isTombstone: boolean;
  /**
   * The consumed record that led to this send: the one that it replies to, was derived from, or forwards to a retry or
   * dead-letter topic.
   */
  readonly cause: RecordReference | undefined;
  /** Returns the last header with this name, as text. */
  getHeader(name: string): string | undefined;
  /**
   * In the start event, replaces or removes a header of the record that is written. The caller's object is unchanged.
   */
  setHeader(name: string, value: string | undefined): void;
  /** This field and the following ones are set in the end event. */
  readonly durationMs?: number;
  readonly partition?: number;
  readonly offset?: bigint;
  readonly error?: KafkaError;
}

/**
 * One call of a listener's handler, or one iteration of a consumer's loop. The start and end channels receive the same
 * object.
 */
export interface ProcessEvent extends ConsumerEvent {
  /** Undefined for a consumer's loop. */
  readonly listenerId: string | undefined;
  readonly records: readonly RecordReference[];
  readonly isBatch: boolean;
  /** Counts from 1. Undefined for a consumer's loop. */
  readonly attempt: number | undefined;
  /** This field and the following ones are set in the end event. */
  readonly durationMs?: number;
  /** An iterator cannot distinguish a `throw` from a `break`, so in a consumer's loop both are reported as `'left'`. */
  readonly outcome?: 'done' | 'failed' | 'left';
  readonly error?: unknown;
  /**
   * The record, or the array of them.
   * @internal
   */
  readonly item: object;
  /**
   * Wraps the call of the handler. A tracer replaces it in the start event, to run the handler in a span's context.
   *
   * @internal
   */
  scope: <Result>(code: () => Result) => Result;
}

/**
 * An offset commit has succeeded or failed. A transactional one is published only once the transaction has committed.
 */
export interface CommitEvent extends ClientEvent {
  readonly groupId: string;
  readonly offsets: readonly (Partition & { readonly offset: bigint })[];
  readonly isTransactional: boolean;
  readonly durationMs: number;
  /** Set if the commit failed. Some of the offsets may still have been committed. */
  readonly error?: unknown;
}

/** A broker has responded to a share group member's acknowledgements for one partition. */
export interface AcknowledgeEvent extends ConsumerEvent, Partition {
  readonly error: KafkaError | undefined;
}

/** Partitions were assigned to a member, revoked from it, or lost. Lost partitions get no final commit. */
export interface RebalanceEvent extends ConsumerEvent {
  readonly type: 'assigned' | 'revoked' | 'lost';
  readonly partitions: readonly Partition[];
}

/** A member's lag in each of its partitions. */
export interface LagEvent extends ConsumerEvent {
  readonly partitions: readonly (Partition & {
    /** The offset of the oldest record that is not finished. */
    readonly offset: bigint;
    readonly highWatermark: bigint;
    readonly lag: number;
  })[];
}

/** A listener's handler has failed on a record. */
export interface FailureEvent extends ConsumerEvent {
  readonly listenerId: string;
  readonly record: RecordReference;
  /** The number of attempts so far. */
  readonly attempts: number;
  readonly error: unknown;
}

/** A listener's circuit breaker has opened or closed. It also counts as closed once the listener stops. */
export interface CircuitBreakerEvent extends ConsumerEvent {
  readonly listenerId: string;
  /** The state that it has changed to. */
  readonly state: 'open' | 'closed';
  /** The error that opened it, or when it closes the last error of the outage. */
  readonly error: unknown;
}

/** The payload of each channel, by its name. */
export interface DiagnosticEvents {
  'klamm:connection': ConnectionEvent;
  'klamm:send:start': SendEvent;
  'klamm:send:end': SendEvent;
  'klamm:process:start': ProcessEvent;
  'klamm:process:end': ProcessEvent;
  'klamm:commit': CommitEvent;
  'klamm:acknowledge': AcknowledgeEvent;
  'klamm:rebalance': RebalanceEvent;
  'klamm:lag': LagEvent;
  'klamm:retry': FailureEvent & { readonly via: 'in-place' | 'retry-topic' | 'release' };
  'klamm:dead-letter': FailureEvent & { readonly deadLetterTopic: string };
  'klamm:skip': FailureEvent;
  'klamm:circuit-breaker': CircuitBreakerEvent;
}
