/**
 * One run as plain data. Every optional property and every item of a list can be left out, which is how a scenario
 * shrinks.
 */
export interface Scenario {
  /** For the client's jitter and the network's latencies. */
  readonly seed: number;
  readonly kind: 'listener' | 'pipeline' | 'consumer' | 'share-consumer';
  readonly brokers?: number;
  readonly partitions?: number;
  /** How many instances of the application run at the start. */
  readonly processes?: number;
  /** Whether the group has offsets from an earlier run. */
  readonly hasOffsets?: boolean;
  /** Whether the steps begin without waiting for the application to start. */
  readonly isEager?: boolean;
  readonly hasOldTransactions?: boolean;
  /** What the brokers do with commit metadata, if they do not store 4,096 bytes of it. */
  readonly commitMetadata?: 'refused' | 'limited' | 'dropped';
  /** The product's options that are plain data, under their own names. */
  readonly options?: Options;
  /** Options of the producers that write the outputs. */
  readonly producer?: Record<string, unknown>;
  /** Whether the application has them too, for what its listener sends. */
  readonly sharesProducerOptions?: boolean;
  readonly code?: Code;
  readonly records?: readonly RecordPlan[];
  readonly steps?: readonly Step[];
}

export interface Options {
  readonly share?: boolean;
  readonly batch?: boolean | { maxSize?: number; maxWaitMs?: number };
  readonly parallel?: {
    max: number;
    ordering?: 'partition' | 'key' | 'none';
    maxAhead?: number;
    rememberFinished?: boolean;
  };
  readonly retry?: BackOff & { topics?: boolean | object };
  readonly circuitBreaker?: boolean | Breaker;
  readonly callTimeoutMs?: number;
  readonly maxAbandonedCalls?: number;
  readonly maxCrashes?: number;
  readonly rateLimit?: { max: number; perMs?: number };
  readonly transactional?: boolean | object;
  readonly guarantee?: 'at-least-once' | 'exactly-once';
  readonly ackMode?: string;
  readonly ackCount?: number;
  readonly concurrency?: number;
  readonly autoOffsetReset?: 'earliest' | 'latest' | 'none';
  readonly isolationLevel?: string;
  readonly maxPollRecords?: number;
  readonly maxPollIntervalMs?: number;
  readonly maxPrefetchBytes?: number;
  readonly shutdownTimeoutMs?: number;
  readonly fetchMaxWaitMs?: number;
  readonly [name: string]: unknown;
}

export interface BackOff {
  readonly attempts?: number;
  readonly delayMs?: number;
  readonly multiplier?: number;
  readonly maxDelayMs?: number;
  readonly jitter?: number;
  readonly giveUpAfterMs?: number;
}

export interface Breaker {
  readonly failureThreshold?: number;
  readonly probeDelayMs?: number;
  readonly maxProbeDelayMs?: number;
  readonly loneRecordWaitMs?: number;
}

/** The options that are functions, and the shape of the user's program. */
export interface Code {
  readonly source?: 'topicPattern' | 'topicPartitions';
  readonly isStatic?: boolean;
  /** Where the listener's options are given, if not to the listener itself. */
  readonly defaults?: 'application' | 'containerFactory';
  readonly serde?: 'sync' | 'async';
  readonly filter?: 'sync' | 'async';
  readonly interceptor?: 'awaits' | 'does-not-await';
  readonly errorHandler?: 'handles' | 'rethrows';
  readonly recover?: 'skip' | 'stop' | 'deadLetter' | 'function' | 'flaky-function';
  readonly deadLetter?: { topic?: string; suffix?: string; autoCreate?: boolean };
  readonly hasDltHandler?: boolean;
  readonly notRetryable?: 'classes' | 'test';
  /** The entry of `retry.byError` for the error of the act `throw-busy`. */
  readonly whenBusy?: BackOff;
  /** Where `delayMs` is a function that returns the delay which that error names. */
  readonly namedDelays?: 'retry' | 'byError';
  /** The functions of the circuit breaker. A `probe` is named after what it does during an outage. */
  readonly isOutage?: 'sync' | 'async' | 'includes-timeouts';
  readonly probe?: 'throws' | 'returns-false' | 'hangs';
  /** A `'reply'` needs `recover`, without which an error reply would finish a request. */
  readonly sendTo?: 'name' | 'function' | 'object' | 'object-of-functions' | 'reply';
  /** How a handler sends by itself, through its transaction or else a template or producer. */
  readonly sends?: 'send' | 'unawaited' | 'sendAll';
  readonly onAssigned?: 'slow' | 'seeks';
  readonly onRevoked?: 'slow' | 'commits';
  /** How a consumer's loop commits, if not automatically. */
  readonly commits?: 'commit' | 'offsets' | 'transaction' | 'sendOffsets' | 'loop-in-transaction';
  /** The mistake of leaving automatic commits on beside transactions. */
  readonly keepsAutoCommit?: boolean;
  /** Whether the loop begins only once `start()` has resolved. */
  readonly awaitsStart?: boolean;
  readonly isBatchLoop?: boolean;
  readonly hasOnError?: boolean;
}

export interface RecordPlan {
  readonly id: string;
  /** When it is written, from the start of the steps. Without it, it is there before the application starts. */
  readonly at?: number;
  /** Modulo the number of partitions at that time. */
  readonly partition?: number;
  readonly key?: string;
  readonly headerBytes?: number;
  readonly transaction?: 'committed' | 'aborted';
  /** What the user's code does at its first delivery, its second, and so on. After these it just returns. */
  readonly acts?: readonly Act[];
  /** What holds at every delivery. */
  readonly trait?: Trait;
  /** How often the serde fails on it for an outage. */
  readonly serdeOutages?: number;
}

export type Trait =
  | 'filtered'
  | 'intercepted'
  | 'poison'
  | 'crashes'
  | 'never-acked'
  | 'undecodable'
  | 'unreadable'
  | 'result-too-large'
  | 'result-unserializable'
  | 'no-result';

export type SeekTo = 'beginning' | 'end' | number | { timestamp: number };

export interface Seek {
  /** A negative number counts from the end. A timestamp counts from the start of the run. */
  readonly to: SeekTo;
  readonly scope?: 'topic' | 'all';
}

/** What a call does after it has timed out. Otherwise it returns its results. */
export type LateAct = 'throw' | 'ack' | 'nack' | 'reject' | 'seek' | 'pause' | 'commit' | 'send';

export type Act =
  /** `ms` is the delay that its error names. */
  | { do: 'throw-busy'; ms?: number }
  /** It ignores its signal, and goes on `ms` after its timeout. Without `ms`, it never does. */
  | { do: 'hang'; ms?: number; afterwards?: LateAct }
  | { do: 'throw' | 'throw-fatal'; ms?: number }
  | { do: 'name' | 'commit' | 'break' | 'reject' | 'ack-then-throw' }
  | { do: 'work' | 'work-until-aborted' | 'nack' | 'late-nack' | 'early-ack' | 'late-ack'; ms?: number }
  | { do: 'pause' | 'stop' | 'abort-commit'; ms?: number }
  | { do: 'catch-tx-failure'; how?: 'input-throws' | 'too-large' | 'signal' }
  | ({ do: 'seek'; thenCommit?: boolean } & Seek);

/** `who` picks a process or a broker, modulo their number. */
export type Step = { readonly at?: number; readonly who?: number; readonly ms?: number } & (
  | { do: 'join' | 'leave' | 'crash' | 'pause' | 'isolate' | 'add-partition' | 'quiet-period' }
  | { do: 'kill-broker' | 'freeze-broker' | 'move-leaders' | 'move-coordinators' }
  | { do: 'restart'; via?: 'application' | 'group' | 'other-handler'; timeoutMs?: number }
  | ({ do: 'seek' } & Seek)
  /** What the handler depends on is down for `ms`, and every call fails. Without `how`, it fails at once. */
  | { do: 'outage'; how?: 'fails-slowly' | 'hangs' }
  | { do: 'refuse' | 'refuse-after-writing'; api: string; error: string; times?: number }
  | { do: 'drop-response' | 'delay'; api: string; times?: number }
);

const BREAKER_DEFAULTS = { failureThreshold: 10, probeDelayMs: 10, loneRecordWaitMs: 5000 };

/** What follows from a scenario's options, by the manual. */
export function featuresOf({ kind, hasOffsets, options = {}, code = {} }: Scenario) {
  const { circuitBreaker, parallel } = options;
  const isListener = kind === 'listener' || kind === 'pipeline';
  const isShare = kind === 'share-consumer' || options.share === true;
  const hasRetryTopics = Boolean(options.retry?.topics);
  const recover = code.recover ?? (hasRetryTopics ? 'deadLetter' : isShare ? 'skip' : undefined);
  const reset = options.autoOffsetReset ?? (kind === 'pipeline' ? 'earliest' : 'latest');
  const isLoopTransactional = ['transaction', 'sendOffsets', 'loop-in-transaction'].includes(code.commits!);

  return {
    isListener,
    isShare,
    hasRetryTopics,
    recover,
    breaker: circuitBreaker
      ? { ...BREAKER_DEFAULTS, ...(circuitBreaker !== true && circuitBreaker) }
      : undefined,
    remembersFinished: !isShare && parallel !== undefined && parallel.rememberFinished !== false,
    isBatch: kind === 'pipeline' || Boolean(options.batch ?? code.isBatchLoop),
    isManual: options.ackMode?.startsWith('manual') === true,
    isTransactional:
      Boolean(options.transactional) || options.guarantee === 'exactly-once' || isLoopTransactional,
    hasResults: kind === 'pipeline' || code.sendTo !== undefined,
    ordering: isShare ? 'none' : (parallel?.ordering ?? 'partition'),
    startsAtEnd: reset === 'latest' && (isShare || !hasOffsets),
  };
}

export type Features = ReturnType<typeof featuresOf>;

export function isUnwritable({ trait }: RecordPlan, scenario: Scenario): boolean {
  const isRefused =
    trait === 'result-too-large' || (trait === 'result-unserializable' && scenario.code?.serde);
  return Boolean(isRefused) && featuresOf(scenario).hasResults;
}

export function isUndecodable({ trait }: RecordPlan, { code }: Scenario): boolean {
  return trait === 'undecodable' && code?.serde !== undefined;
}
