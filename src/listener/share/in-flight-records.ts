import { AckType } from '../../client/share/acknowledgements.js';
import type { AcquisitionLock } from '../../client/share/acquisition-lock.js';
import type { ShareFeed } from '../../client/share/share-feed.js';
import { closedError, KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { DeadlineTimer, timerDelay } from '../../support/async.js';
import type { Entry } from '../scheduling/entry.js';
import { Job } from '../scheduling/job.js';
import type { RecordLocks } from '../dispatch/member-parts.js';
import { describeRecord } from '../records/describe-record.js';
import { KAFKA_DELIVERY_LIMIT } from './group-limits.js';

/** Locks are checked four times per lock timeout, and renewed once a quarter of the timeout has passed. */
const CHECKS_PER_LOCK = 4;

const NOT_ACKNOWLEDGED = 'had no ack(), nack() or reject() within its lock time';
const LOST = 'has lost its lock';

interface InFlightRecord {
  readonly lock: AcquisitionLock;
  /** When the record was acquired, or when its latest call began or returned without an acknowledgement. */
  since: number;
  /** The job that it last ran in. */
  job?: Job;
  /** Set in the manual ack modes once the handler has returned without acknowledging the record. */
  awaitingAck?: Entry;
  /** Releases the record after a retry back-off. */
  releaseTimer?: NodeJS.Timeout;
  /** Why the record goes to recovery although its handler has not failed. */
  recoveryReason?: KafkaError;
  /** Aborts the signal of the record's latest call. Set only if the handler has used that signal. */
  onLoss?: (reason: KafkaError) => void;
}

/**
 * The records that a share listener's member has acquired and not yet acknowledged. This class renews their locks, and
 * notices when one is lost.
 *
 * The broker drops a record whose last delivery ends without an accept. So such a record is processed to the end, by
 * the handler or by recovery, even if its lock is lost.
 */
export class InFlightRecords implements RecordLocks {
  deliveryLimit = KAFKA_DELIVERY_LIMIT;
  /** Deliveries kept in reserve for `recover: 'stop'`. With 1, the last delivery but one is treated as the last. */
  spareDeliveries = 0;
  /** False if the group has lock renewal turned off. */
  mayRenew = true;
  phase: 'working' | 'paused' | 'stopping' = 'working';

  private readonly records = new Map<ConsumerRecord, InFlightRecord>();
  private readonly deliveryCounts = new WeakMap<ConsumerRecord, number>();
  private readonly checkTimer = new DeadlineTimer(() => this.checkLocks());
  /** The jobs that wait for the circuit breaker. */
  private readonly postponedJobs = new Set<Job>();
  private isClosed = false;

  constructor(
    private readonly feed: ShareFeed,
    private readonly listener: {
      readonly id: string;
      readonly maxCallMs: number;
      /** Whether a rate limit or the circuit breaker keeps calls from starting. */
      isHeldBack(): boolean;
    },
  ) {}

  get postponedCount(): number {
    return this.postponedJobs.size;
  }

  lastDeliveries(): ConsumerRecord[] {
    return [...this.records.keys()].filter((raw) => this.isLastDelivery(raw));
  }

  add(locks: readonly AcquisitionLock[]): void {
    const since = performance.now();

    for (const lock of locks) {
      this.records.set(lock.raw, { lock, since });
      if (lock.deliveryCount > 1) this.deliveryCounts.set(lock.raw, lock.deliveryCount);
    }

    if (this.isClosed) this.close();
    else this.checkLater();
  }

  deliveryCountOf(raw: ConsumerRecord): number {
    return this.deliveryCounts.get(raw) ?? 1;
  }

  isLastDelivery(raw: ConsumerRecord): boolean {
    return this.deliveryCountOf(raw) >= this.deliveryLimit - this.spareDeliveries;
  }

  isDroppedIfReleased(raw: ConsumerRecord): boolean {
    return this.deliveryCountOf(raw) >= this.deliveryLimit;
  }

  /** Whether the member may go on processing the record. If its lock turns out to be lost, this also forgets it. */
  isHeld(raw: ConsumerRecord): boolean {
    const inFlight = this.records.get(raw);
    if (!inFlight) return false;
    if (inFlight.lock.isHeld(performance.now()) || this.isLastDelivery(raw)) return true;

    this.dropLost(inFlight);
    return false;
  }

  onLockLost(raw: ConsumerRecord, onLoss: (reason: KafkaError) => void): void {
    if (!this.isHeld(raw)) return onLoss(lockLost(raw));

    const inFlight = this.records.get(raw)!;
    inFlight.onLoss = onLoss;
    this.checkAtExpiry(inFlight);
  }

  checkSoon(): void {
    if (this.records.size > 0) this.checkTimer.setNoLaterThan(performance.now());
  }

  /** Removes the job's entries whose records are no longer held, and gives those marked for recovery that outcome. */
  onJobStart(job: Job): void {
    const now = performance.now();
    this.postponedJobs.delete(job);

    for (const entry of job.entries) {
      const inFlight = this.records.get(entry.raw);
      if (inFlight && this.phase !== 'working' && !entry.outcome) this.releaseIfIdle(inFlight);

      if (!inFlight || !this.isHeld(entry.raw)) {
        entry.lane.remove(entry);
        continue;
      }

      if (inFlight.job !== job) inFlight.since = now;
      inFlight.job = job;

      if (inFlight.recoveryReason && !entry.outcome) {
        // No call has failed, but this delivery counts as an attempt.
        entry.failures = 1;
        entry.outcome = { kind: 'needs-recovery', error: inFlight.recoveryReason };
      }
    }
  }

  /**
   * Sends nothing if the lock is lost: the acknowledgement could apply to a later delivery, or make the broker reject
   * those sent with it.
   */
  acknowledge(raw: ConsumerRecord, type: AckType): void {
    const inFlight = this.records.get(raw);
    if (!inFlight) return;
    if (!inFlight.lock.isHeld(performance.now())) return this.dropLost(inFlight);

    this.forget(inFlight);
    inFlight.lock.acknowledgeIfPending(type);
  }

  /** The broker redelivers a released record at once, so a back-off is implemented by releasing it later. */
  releaseAfter(raw: ConsumerRecord, delayMs: number): void {
    const inFlight = this.records.get(raw);
    const release = (): void => this.acknowledge(raw, AckType.release);
    if (!inFlight || delayMs <= 0 || this.phase === 'stopping') return release();

    inFlight.awaitingAck = undefined;
    inFlight.releaseTimer = setTimeout(release, timerDelay(delayMs));
  }

  awaitAck(entry: Entry): void {
    const inFlight = this.records.get(entry.raw)!;

    inFlight.awaitingAck = entry;
    inFlight.since = performance.now();
    if (this.phase === 'stopping') this.releaseIfIdle(inFlight);
  }

  onPostponed(job: Job): void {
    this.postponedJobs.add(job);

    for (const { raw } of job.entries) {
      const inFlight = this.records.get(raw);
      if (inFlight) inFlight.job = job;
    }

    if (this.phase === 'stopping') this.endPostponement(job);
  }

  /** Sends a record on its last delivery to recovery. `reason` completes "The record …". */
  markForRecovery(raw: ConsumerRecord, reason: string): void {
    const inFlight = this.records.get(raw);
    if (!inFlight || inFlight.recoveryReason) return;

    const message = `The record ${reason}, and the group's limit of ${this.deliveryLimit} deliveries is reached.`;
    inFlight.recoveryReason = new KafkaError('DELIVERY_LIMIT_REACHED', message);
    if (!inFlight.awaitingAck) return;

    const job = Job.of([inFlight.awaitingAck]);
    inFlight.awaitingAck.reset();
    inFlight.awaitingAck.lane.tryTakeTurn(job);
    inFlight.awaitingAck = undefined;
    job.rerun();
  }

  /** When paused or stopping, releases the records that no handler is processing. */
  releaseIdle(): void {
    if (this.phase !== 'working') for (const inFlight of this.records.values()) this.releaseIfIdle(inFlight);
    if (this.phase === 'stopping') for (const job of this.postponedJobs) this.endPostponement(job);
  }

  /** Forgets all records. Closing the feed then releases them. */
  close(): void {
    this.isClosed = true;
    this.checkTimer.cancel();

    for (const raw of this.lastDeliveries().filter((last) => this.isDroppedIfReleased(last))) {
      this.feed.cluster.log.error(
        `Listener "${this.listener.id}" stopped before it was done with ${describeRecord(raw)}. That was its last delivery, so the broker drops it. Give the stop more time.`,
      );
    }

    for (const inFlight of this.records.values()) {
      this.forget(inFlight);
      inFlight.onLoss?.(closedError('listener'));
    }
  }

  /** A stop cannot wait for an outage to end. When the job starts, its records are released or recovered. */
  private endPostponement(job: Job): void {
    for (const { raw } of job.entries)
      if (this.isLastDelivery(raw)) this.markForRecovery(raw, 'was failing when its listener stopped');

    job.skipBackOff();
  }

  private releaseIfIdle({ lock: { raw }, job, awaitingAck, releaseTimer }: InFlightRecord): void {
    const isStopping = this.phase === 'stopping';

    if (this.isLastDelivery(raw)) {
      if (isStopping && awaitingAck) this.markForRecovery(raw, 'had no answer when its listener stopped');
    } else if (releaseTimer ? isStopping : !awaitingAck && !job?.isRunning) {
      this.acknowledge(raw, AckType.release);
    }
  }

  /**
   * Renews the locks that are still needed. A hung handler keeps its record for at most `maxPollIntervalMs`. A record
   * that awaits a manual acknowledgement is renewed only on its last delivery.
   */
  private checkLocks(): void {
    const { lockMs } = this.feed.sizer;
    const now = performance.now();
    this.releaseIdle();

    for (const [raw, inFlight] of this.records) {
      if (!this.isHeld(raw)) continue;

      if (this.isWaitingForLimit(inFlight)) inFlight.since = now;

      const { lock, since, job, awaitingAck } = inFlight;
      this.checkAtExpiry(inFlight);

      const isLast = this.isLastDelivery(raw);
      const isRenewalDue = lock.expiresAt - now < lockMs * (1 - 1 / CHECKS_PER_LOCK);
      const isWanted = (isLast && !job?.isRunning) || (!awaitingAck && now - since < this.listener.maxCallMs);

      if (isLast && awaitingAck && now - since >= lockMs) this.markForRecovery(raw, NOT_ACKNOWLEDGED);
      if (this.mayRenew && isRenewalDue && isWanted && lock.isHeld(now)) lock.acknowledge(AckType.renew);
    }

    if (this.records.size > 0) this.checkLater();
  }

  private isWaitingForLimit({ job, awaitingAck, releaseTimer }: InFlightRecord): boolean {
    if (job && this.postponedJobs.has(job)) return true;
    return this.listener.isHeldBack() && !job?.isRunning && !awaitingAck && !releaseTimer;
  }

  private dropLost(inFlight: InFlightRecord): void {
    const { id } = this.listener;
    const { lock, awaitingAck } = inFlight;
    const reason = awaitingAck ? NOT_ACKNOWLEDGED : LOST;
    const consequence = this.isLastDelivery(lock.raw) ? 'its answer is not sent' : 'is delivered again';

    this.forget(inFlight);
    awaitingAck?.lane.remove(awaitingAck);
    if (!this.isLastDelivery(lock.raw)) inFlight.onLoss?.(lockLost(lock.raw));

    this.feed.cluster.log.warn(
      `Listener "${id}": ${describeRecord(lock.raw)} ${reason}, and ${consequence}.`,
      `${id} ${reason}`,
    );
  }

  private forget({ lock, releaseTimer }: InFlightRecord): void {
    clearTimeout(releaseTimer);
    this.records.delete(lock.raw);
  }

  private checkAtExpiry({ lock, onLoss }: InFlightRecord): void {
    if (onLoss && !this.isLastDelivery(lock.raw)) this.checkTimer.setNoLaterThan(lock.expiresAt);
  }

  private checkLater(): void {
    this.checkTimer.setNoLaterThan(performance.now() + this.feed.sizer.lockMs / CHECKS_PER_LOCK);
  }
}

function lockLost(raw: ConsumerRecord): KafkaError {
  return new KafkaError(
    'LOCK_LOST',
    `This member has lost its lock on ${describeRecord(raw)}, which is delivered again.`,
  );
}
