/** How a listener, its members and the parts of a member see each other. */
import type { SeekTarget } from '../../client/consumer/consumer.js';
import type { TopicPartition } from '../../client/common/topic-partition.js';
import type { KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { MemberControls } from '../callbacks/context.js';
import type { EventNotifier } from '../callbacks/events.js';
import type { Tier } from '../settings/tiers.js';
import type { OutputStage } from '../output/output-stage.js';
import type { Entry } from '../scheduling/entry.js';
import type { Job } from '../scheduling/job.js';
import type { Scheduler } from '../scheduling/scheduler.js';
import type { Transactor } from './transactor.js';
import type { CallbackOwner } from '../callbacks/callback-scope.js';

/** What a member needs from its listener. */
export interface MemberHost {
  readonly output: OutputStage;
  readonly notify: EventNotifier;
  readonly callbackOwner: CallbackOwner;
  /** The members that read the listener's own topics, rather than retries. */
  readonly mainMembers: readonly ListenerMember[];
  /** Stops the whole listener, as failed. */
  fail(error: KafkaError): void;
  /** For a handler that was called from a retry topic. */
  seekInMainTopics(target: SeekTarget): void;
}

/** What a listener needs from each of its members. */
export interface ListenerMember {
  readonly scheduler: Scheduler;
  readonly controls: MemberControls;
  /** Starts it, and resolves once it has joined and knows where it starts. */
  ready(signal: AbortSignal): Promise<void>;
  assignment(): TopicPartition[];
  problems(): KafkaError[];
  seek(target: SeekTarget): void;
  stop(timeoutMs: number): Promise<void>;
}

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
  readonly host: MemberHost;
  readonly controls: MemberControls;
  readonly acknowledger: Acknowledger;
  readonly locks?: RecordLocks;
  readonly transactor?: Transactor | undefined;
  /** How often a record was tried before it came to this member. */
  readonly priorAttempts: (raw: ConsumerRecord) => number;
}
