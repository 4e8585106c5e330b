/** The parts of a listener's member that a `Runner` works with. They differ between consumer groups and share groups. */
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { KafkaError } from '../../support/errors.js';
import type { MemberControls } from '../callbacks/context.js';
import type { Entry } from '../scheduling/entry.js';
import type { Job } from '../scheduling/job.js';
import type { Tier } from '../settings/tiers.js';
import type { DispatcherHost } from './dispatcher.js';
import type { Transactor } from './transactor.js';

/** How finished records reach the broker: as committed offsets, or as a share group's acknowledgements. */
export interface Acknowledger {
  /** The entry has just left its lane. */
  acknowledge(entry: Entry, type: 'accept' | 'reject'): void;
  commitNow(): Promise<void>;
  /** A failure is only logged: the next commit covers the same records. */
  tryCommitNow(): Promise<void>;
}

/** In a share group, records are locked and given back one by one. */
export interface RecordLocks {
  /** Notes that a job begins. Drops its records that are no longer ours, and marks those that are due for recovery. */
  claim(job: Job): void;
  /** False once the broker may have given it to another member. */
  isOurs(raw: ConsumerRecord): boolean;
  /** Whether this delivery has to end in an accept or in recovery. */
  isLast(raw: ConsumerRecord): boolean;
  isDroppedIfReleased(raw: ConsumerRecord): boolean;
  releaseAfter(raw: ConsumerRecord, delayMs: number): void;
  /** Has a record on its last delivery go to recovery at its next turn. */
  markForRecovery(raw: ConsumerRecord, reason: string): void;
  awaitAck(entry: Entry): void;
  /** Tells when the record stops being ours, at once if it has. */
  watch(raw: ConsumerRecord, onLoss: (reason: KafkaError) => void): void;
}

/** All that differs between members, in the steps that take a job from its call to its end. */
export interface MemberParts {
  readonly tier: Tier;
  readonly host: DispatcherHost;
  readonly controls: MemberControls;
  readonly acknowledger: Acknowledger;
  readonly locks?: RecordLocks;
  readonly transactor?: Transactor | undefined;
  /** How often a record was tried before it came to this member. */
  readonly priorAttempts: (raw: ConsumerRecord) => number;
}
