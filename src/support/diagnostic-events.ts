/** What klamm publishes on `node:diagnostics_channel`. No payload holds an option, a key or a value. */
import type { KafkaError } from './errors.js';

interface FromClient {
  readonly clientId: string;
}

interface FromReader extends FromClient {
  /** Undefined for a consumer without a group. */
  readonly groupId: string | undefined;
}

interface Partition {
  /** The topic's name. */
  readonly topic: string;
  /** Counts from 0. */
  readonly partition: number;
}

/** A record that was read, without its contents. */
export interface RecordReference extends Partition {
  /** Its place in its partition. */
  readonly offset: bigint;
  /** Epoch milliseconds. */
  readonly timestamp: number;
  /** Whether its value is null. */
  readonly isTombstone: boolean;
  /** The last header of this name, as text. */
  getHeader(name: string): string | undefined;
  /** @internal */
  readonly source: object;
}

/** A socket to a broker has opened or closed, or a connection could not be set up. */
export interface ConnectionEvent extends FromClient {
  readonly type: 'opened' | 'closed' | 'failed';
  /** As `host:port`. */
  readonly address: string;
  /** Undefined if it opened, or if the client closed it with nothing wrong. */
  readonly error?: unknown;
}

/** One record's send. The start and the end are given the same object. */
export interface SendEvent extends FromClient {
  readonly topic: string;
  readonly isTombstone: boolean;
  /** The record that this one answers, was made from, or takes to a retry or dead-letter topic. */
  readonly cause: RecordReference | undefined;
  /** The last header of this name, as text. */
  getHeader(name: string): string | undefined;
  /** At the start, replaces or removes a header of what is written. The caller's record stays as it is. */
  setHeader(name: string, value: string | undefined): void;
  /** This and what follows are set at the end. */
  readonly durationMs?: number;
  readonly partition?: number;
  readonly offset?: bigint;
  readonly error?: KafkaError;
}

/** One call of a listener, or one pass of a consumer's loop. The start and the end are given the same object. */
export interface ProcessEvent extends FromReader {
  /** Undefined for a consumer's loop. */
  readonly listenerId: string | undefined;
  readonly records: readonly RecordReference[];
  readonly isBatch: boolean;
  /** Counts from 1. Undefined for a consumer's loop. */
  readonly attempt: number | undefined;
  /** This and what follows are set at the end. */
  readonly durationMs?: number;
  /** A loop cannot tell a `throw` from a `break`, so there either is `'left'`. */
  readonly outcome?: 'done' | 'failed' | 'left';
  readonly error?: unknown;
  /**
   * The record, or the array of them.
   * @internal
   */
  readonly item: object;
  /**
   * A tracer puts its own here at the start, to have the user's code run in its context.
   * @internal
   */
  scope: <Result>(code: () => Result) => Result;
}

/** A commit has ended. One in a transaction is told of only when the transaction has committed. */
export interface CommitEvent extends FromClient {
  readonly groupId: string;
  readonly offsets: readonly (Partition & { readonly offset: bigint })[];
  readonly isTransactional: boolean;
  readonly durationMs: number;
  /** If it is set, some of the offsets may have been stored all the same. */
  readonly error?: unknown;
}

/** A broker has answered a share group member's acknowledgements for one partition. */
export interface AcknowledgeEvent extends FromReader, Partition {
  readonly error: KafkaError | undefined;
}

/** A member has gained or given up partitions. Those that are lost had no last commit. */
export interface RebalanceEvent extends FromReader {
  readonly type: 'assigned' | 'revoked' | 'lost';
  readonly partitions: readonly Partition[];
}

/** How far a member is behind in each of its partitions. */
export interface LagEvent extends FromReader {
  readonly partitions: readonly (Partition & {
    /** Of the oldest record that is not finished. */
    readonly offset: bigint;
    readonly highWatermark: bigint;
    readonly lag: number;
  })[];
}

/** A listener has failed on a record. */
export interface FailureEvent extends FromReader {
  readonly listenerId: string;
  readonly record: RecordReference;
  /** How many have been made. */
  readonly attempts: number;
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
}
