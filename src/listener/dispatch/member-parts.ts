/** The parts of a listener's member that a `Runner` works with. They differ between consumer groups and share groups. */
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { KafkaError } from '../../support/errors.js';
import type { MemberControls } from '../callbacks/context.js';
import type { CircuitBreaker } from '../limits/circuit-breaker.js';
import type { RateLimiter } from '../limits/rate-limiter.js';
import type { Entry } from '../scheduling/entry.js';
import type { Job } from '../scheduling/job.js';
import type { Tier } from '../settings/tiers.js';
import type { CallTimeouts } from './call-timeouts.js';
import type { DispatcherHost } from './dispatcher.js';
import type { Transactor } from './transactor.js';

/** Reports finished records to the broker: as committed offsets, or as a share group's acknowledgements. */
export interface Acknowledger {
  /** Called when a finished entry has been removed from its lane. */
  acknowledge(entry: Entry, type: 'accept' | 'reject'): void;
  commitNow(): Promise<void>;
  /** Like `commitNow`, but a failure is only logged. The next commit covers the same records. */
  tryCommitNow(): Promise<void>;
}

/** The acquisition locks of a share listener's records. A consumer group has none. */
export interface RecordLocks {
  /** Called as a job starts. Removes the entries whose lock was lost, and marks those that must go to recovery. */
  onJobStart(job: Job): void;
  /** False once the broker may have delivered the record to another member. */
  isHeld(raw: ConsumerRecord): boolean;
  /** Whether this is the record's last delivery, which has to end in an accept or in recovery. */
  isLastDelivery(raw: ConsumerRecord): boolean;
  isDroppedIfReleased(raw: ConsumerRecord): boolean;
  releaseAfter(raw: ConsumerRecord, delayMs: number): void;
  /** Sends a record on its last delivery to recovery, in place of its next call. */
  markForRecovery(raw: ConsumerRecord, reason: string): void;
  awaitAck(entry: Entry): void;
  /** Keeps the job's records locked while it waits for the circuit breaker, since a release would use up a delivery. */
  onPostponed(job: Job): void;
  /** Calls `onLoss` when the record's lock is lost, or at once if it has been. */
  onLockLost(raw: ConsumerRecord, onLoss: (reason: KafkaError) => void): void;
}

/** Everything that a `Runner` needs from its member. */
export interface MemberParts {
  readonly tier: Tier;
  readonly host: DispatcherHost;
  readonly controls: MemberControls;
  readonly acknowledger: Acknowledger;
  readonly locks?: RecordLocks;
  readonly transactor?: Transactor | undefined;
  readonly rateLimiter: RateLimiter | undefined;
  readonly breaker: CircuitBreaker | undefined;
  readonly timeouts: CallTimeouts | undefined;
  /** How many attempts a record had before it came to this member, in earlier retry topics or deliveries. */
  readonly priorAttempts: (raw: ConsumerRecord) => number;
}
