import type * as apis from '../protocol/apis/index.js';
import type { ErrorName } from '../protocol/error-codes.js';

/** Kafka's name for a request, such as `'Produce'` or `'OffsetCommit'`. */
export type ApiName = keyof typeof apis;

/** Kafka's name for an error, such as `'NOT_LEADER_OR_FOLLOWER'`. */
export type BrokerErrorName = Exclude<ErrorName, 'NONE'>;

/** Selects the requests that an injected fault applies to. */
export interface FaultOptions {
  /** Applies the fault only to requests that this broker receives. */
  nodeId?: number;
  /** Applies the fault only to requests with exactly this client id. */
  clientId?: string;
  /** How many requests it applies to. The default is 1. With `Infinity`, it applies until `cancel()`. */
  times?: number;
}

/** An injected fault, as `failNext()`, `delayNext()` and `dropNextResponse()` return it. */
export interface Fault {
  /** How many requests it has been applied to. */
  readonly hits: number;
  /** Resolves when the last request that it applies to has arrived, or when it is cancelled. */
  readonly spent: Promise<void>;
  /** Removes the fault, so that later requests are handled normally. */
  cancel(): void;
}

/** Identifies what a coordinator manages: a group of any type, or a transactional id. */
export type Coordinated = { groupId: string } | { transactionalId: string };
