import { AckType } from '../../client/share/acknowledgements.js';
import type { AcquisitionLock } from '../../client/share/acquisition-lock.js';
import type { ShareFeed } from '../../client/share/share-feed.js';
import { closedError, KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { DeadlineTimer, timerDelay } from '../../support/async.js';
import type { Entry } from '../scheduling/entry.js';
import { Job } from '../scheduling/job.js';
import type { RecordLocks } from '../dispatch/member.js';
import { describeRecord } from '../records/describe-record.js';
import { KAFKA_DELIVERY_LIMIT } from './group-limits.js';

/** Locks are checked four times per lock timeout, and renewed once a quarter of it has passed. */
const CHECKS_PER_LOCK = 4;

const UNANSWERED = 'had no ack(), nack() or reject() within its lock time';
const LOST = 'has lost its lock';

interface Holding {
  readonly lock: AcquisitionLock;
  /** When the record was acquired, or when its latest call began or returned without an acknowledgement. */
  since: number;
  /** The job that it last ran in. */
  job?: Job;
  /** Set in the manual ack modes once the handler has returned without acknowledging the record. */
  unattended?: Entry;
  /** Releases the record after a retry back-off. */
  timer?: NodeJS.Timeout;
  /** Why the record goes to recovery although its handler has not failed. */
  verdict?: KafkaError;
  /** Aborts the signal of its latest call. It is set only if the handler has used that signal. */
  onLoss?: (reason: KafkaError) => void;
}

/**
 * The records that a share listener's member has acquired and not yet acknowledged. This class renews their locks, and
 * notices when one is lost.
 *
 * The broker drops a record whose last delivery ends without an accept. So such a record is processed to the end, by
 * the handler or by recovery, even if its lock is lost.
 */
export class Holdings implements RecordLocks {
  deliveryLimit = KAFKA_DELIVERY_LIMIT;
  /** With 1, the delivery before the limit counts as the last already. */
  spareDeliveries = 0;
  /** False if the group has lock renewal turned off. */
  mayRenew = true;
  phase: 'working' | 'paused' | 'stopping' = 'working';

  private readonly all = new Map<ConsumerRecord, Holding>();
  private readonly deliveryCounts = new WeakMap<ConsumerRecord, number>();
  private readonly alarm = new DeadlineTimer(() => this.checkLocks());
  private isClosed = false;

  constructor(
    private readonly feed: ShareFeed,
    private readonly listener: { readonly id: string; readonly maxCallMs: number },
  ) {}

  lastDeliveries(): ConsumerRecord[] {
    return [...this.all.keys()].filter((raw) => this.isLast(raw));
  }

  add(locks: readonly AcquisitionLock[]): void {
    const since = performance.now();

    for (const lock of locks) {
      this.all.set(lock.raw, { lock, since });
      if (lock.deliveryCount > 1) this.deliveryCounts.set(lock.raw, lock.deliveryCount);
    }

    if (this.isClosed) this.close();
    else this.checkLater();
  }

  deliveryCountOf(raw: ConsumerRecord): number {
    return this.deliveryCounts.get(raw) ?? 1;
  }

  isLast(raw: ConsumerRecord): boolean {
    return this.deliveryCountOf(raw) >= this.deliveryLimit - this.spareDeliveries;
  }

  isDroppedIfReleased(raw: ConsumerRecord): boolean {
    return this.deliveryCountOf(raw) >= this.deliveryLimit;
  }

  isOurs(raw: ConsumerRecord): boolean {
    const holding = this.all.get(raw);
    if (!holding) return false;
    if (holding.lock.isHeld(performance.now()) || this.isLast(raw)) return true;

    this.letGo(holding);
    return false;
  }

  watch(raw: ConsumerRecord, onLoss: (reason: KafkaError) => void): void {
    if (!this.isOurs(raw)) return onLoss(lockLost(raw));

    const holding = this.all.get(raw)!;
    holding.onLoss = onLoss;
    this.checkAtExpiry(holding);
  }

  checkSoon(): void {
    if (this.all.size > 0) this.alarm.setNoLaterThan(performance.now());
  }

  claim(job: Job): void {
    const now = performance.now();

    for (const entry of job.entries) {
      const holding = this.all.get(entry.raw);
      if (holding && this.phase !== 'working' && !entry.outcome) this.releaseIfIdle(holding);

      if (!holding || !this.isOurs(entry.raw)) {
        entry.lane.remove(entry);
        continue;
      }

      if (holding.job !== job) holding.since = now;
      holding.job = job;

      if (holding.verdict && !entry.outcome) {
        // No call has failed, but this delivery counts as an attempt.
        entry.failures = 1;
        entry.outcome = { kind: 'needs-recovery', error: holding.verdict, isFinal: true };
      }
    }
  }

  /**
   * Sends nothing if the lock is lost: the acknowledgement could apply to a later delivery, or make the broker reject
   * those sent with it.
   */
  answer(raw: ConsumerRecord, type: AckType): void {
    const holding = this.all.get(raw);
    if (!holding) return;
    if (!holding.lock.isHeld(performance.now())) return this.letGo(holding);

    this.forget(holding);
    holding.lock.acknowledgeIfPending(type);
  }

  /** The broker redelivers a released record at once, so a back-off is implemented by releasing it later. */
  releaseAfter(raw: ConsumerRecord, delayMs: number): void {
    const holding = this.all.get(raw);
    const release = (): void => this.answer(raw, AckType.release);
    if (!holding || delayMs <= 0 || this.phase === 'stopping') return release();

    holding.unattended = undefined;
    holding.timer = setTimeout(release, timerDelay(delayMs));
  }

  awaitAck(entry: Entry): void {
    const holding = this.all.get(entry.raw)!;

    holding.unattended = entry;
    holding.since = performance.now();
    if (this.phase === 'stopping') this.releaseIfIdle(holding);
  }

  markForRecovery(raw: ConsumerRecord, reason: string): void {
    const holding = this.all.get(raw);
    if (!holding || holding.verdict) return;

    const message = `The record ${reason}, and the group's limit of ${this.deliveryLimit} deliveries is reached.`;
    holding.verdict = new KafkaError('DELIVERY_LIMIT_REACHED', message);
    if (!holding.unattended) return;

    const job = Job.of([holding.unattended]);
    holding.unattended.reset();
    holding.unattended.lane.tryTakeTurn(job);
    holding.unattended = undefined;
    job.rerun();
  }

  /** When paused or stopping, releases the records that no handler is processing. */
  releaseIdle(): void {
    if (this.phase !== 'working') for (const holding of this.all.values()) this.releaseIfIdle(holding);
  }

  /** Forgets all records. Closing the feed then releases them. */
  close(): void {
    this.isClosed = true;
    this.alarm.cancel();

    for (const raw of this.lastDeliveries().filter((last) => this.isDroppedIfReleased(last))) {
      this.feed.cluster.log.error(
        `Listener "${this.listener.id}" stopped before it was done with ${describeRecord(raw)}. That was its last delivery, so the broker drops it. Give the stop more time.`,
      );
    }

    for (const holding of this.all.values()) {
      this.forget(holding);
      holding.onLoss?.(closedError('listener'));
    }
  }

  private releaseIfIdle({ lock: { raw }, job, unattended, timer }: Holding): void {
    const isStopping = this.phase === 'stopping';

    if (this.isLast(raw)) {
      if (isStopping && unattended) this.markForRecovery(raw, 'had no answer when its listener stopped');
    } else if (timer ? isStopping : !unattended && !job?.isRunning) {
      this.answer(raw, AckType.release);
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

    for (const [raw, holding] of this.all) {
      if (!this.isOurs(raw)) continue;

      const { lock, since, job, unattended } = holding;
      this.checkAtExpiry(holding);

      const isLast = this.isLast(raw);
      const isAged = lock.expiresAt - now < lockMs * (1 - 1 / CHECKS_PER_LOCK);
      const isWanted = (isLast && !job?.isRunning) || (!unattended && now - since < this.listener.maxCallMs);

      if (isLast && unattended && now - since >= lockMs) this.markForRecovery(raw, UNANSWERED);
      if (this.mayRenew && isAged && isWanted && lock.isHeld(now)) lock.acknowledge(AckType.renew);
    }

    if (this.all.size > 0) this.checkLater();
  }

  private letGo(holding: Holding): void {
    const { id } = this.listener;
    const { lock, unattended } = holding;
    const reason = unattended ? UNANSWERED : LOST;
    const outlook = this.isLast(lock.raw) ? 'its answer is not sent' : 'is delivered again';

    this.forget(holding);
    unattended?.lane.remove(unattended);
    if (!this.isLast(lock.raw)) holding.onLoss?.(lockLost(lock.raw));

    this.feed.cluster.log.warn(
      `Listener "${id}": ${describeRecord(lock.raw)} ${reason}, and ${outlook}.`,
      `${id} ${reason}`,
    );
  }

  private forget({ lock, timer }: Holding): void {
    clearTimeout(timer);
    this.all.delete(lock.raw);
  }

  private checkAtExpiry({ lock, onLoss }: Holding): void {
    if (onLoss && !this.isLast(lock.raw)) this.alarm.setNoLaterThan(lock.expiresAt);
  }

  private checkLater(): void {
    this.alarm.setNoLaterThan(performance.now() + this.feed.sizer.lockMs / CHECKS_PER_LOCK);
  }
}

function lockLost(raw: ConsumerRecord): KafkaError {
  return new KafkaError(
    'LOCK_LOST',
    `This member has lost its lock on ${describeRecord(raw)}, which is delivered again.`,
  );
}
