import { describeRecord } from '../records/describe-record.js';
import type { CallPosition, Entry } from '../scheduling/entry.js';

/** Beyond this many, the oldest are forgotten. Such a record then has to be compared with others again. */
const MAX_KNOWN_BAD = 10_000;

/** The records that have failed for the first time since the last successful call. */
class FailureStreak {
  readonly failures = new Set<UndecidedFailure>();
  /** The first record of each. One that is delivered again, as after a rebalance, is not a different record. */
  readonly records = new Set<string>();
  /** How many calls for its records have failed. */
  failedCalls = 0;
  /** How many of its records have counted as bad, although no call has succeeded. */
  assumedBad = 0;
  /** Whether it has opened the breaker. */
  hasOpened = false;
  /** Whether it has opened the breaker, and one of its records has succeeded later. */
  wasOutage = false;
}

/** A failed record, or batch, of which it is not known yet whether it is bad or has met an outage. */
export interface UndecidedFailure {
  entries: readonly Entry[];
  readonly streak: FailureStreak;
  /** The number of the latest call at the time when it first failed. */
  readonly failedAfterCall: number;
  /** Until when it waits for a call with another record, on the clock of `performance.now()`. */
  readonly waitsUntil: number;
  failedCalls: number;
  /**
   * The failed attempts that will count if it turns out to be bad. Each entry has its own, since one call may fail for a
   * single record of a batch and the next for all.
   */
  readonly pendingAttempts: Map<Entry, PendingAttempts>;
}

interface PendingAttempts {
  readonly count: number;
  /** In epoch milliseconds. */
  readonly firstFailedAt: number;
}

export interface DetectorSettings {
  readonly failureThreshold: number;
  readonly loneRecordWaitMs: number;
  /** Whether a failing record blocks every other, so that no other record can ever be tried. */
  hasStrictOrder(): boolean;
}

/**
 * Tells a bad record from an outage, by comparing calls. A record is bad if it fails, a later call for another record
 * succeeds, and it then fails again. If different records keep failing with no success between them, it is an outage.
 */
export class OutageDetector {
  /** The number of the call that started last. */
  latestCall = 0;

  private latestSuccess = 0;
  private streak = new FailureStreak();
  /** By the first entry of each. */
  private readonly failures = new WeakMap<Entry, UndecidedFailure>();
  /** By position and not by entry, since a record that is released or reassigned comes back as a new entry. */
  private readonly knownBad = new Set<string>();

  constructor(private readonly settings: DetectorSettings) {}

  get indicatesOutage(): boolean {
    const { records, failedCalls } = this.streak;
    return records.size > 1 && failedCalls >= this.settings.failureThreshold;
  }

  /** Whether the listener still has any record that has failed since the last success. */
  get hasFailingRecords(): boolean {
    for (const { entries } of this.streak.failures) if (entries.some((it) => !it.isRemoved)) return true;
    return false;
  }

  startCall(): CallPosition {
    return { number: ++this.latestCall, latestSuccess: this.latestSuccess };
  }

  /** `entries` is empty for a call of the `probe` function. */
  onSuccess(call: CallPosition, entries: readonly Entry[]): void {
    this.latestSuccess = Math.max(this.latestSuccess, call.number);
    if (this.streak.failures.size > 0) this.streak = new FailureStreak();

    for (const entry of entries) {
      const streak = this.failures.get(entry)?.streak;
      if (streak?.hasOpened) streak.wasOutage = true;
    }
  }

  /** Called when the breaker opens. */
  excuseAll(): void {
    for (const failure of this.streak.failures) this.excuse(failure);
  }

  /** Forgets the record's attempts, since it has failed while the breaker was open or about to open. */
  excuse(failure: UndecidedFailure): void {
    for (const [entry, { count }] of failure.pendingAttempts)
      entry.deliveries = Math.max(0, entry.deliveries - count);

    failure.pendingAttempts.clear();
    failure.streak.hasOpened = true;
  }

  isKnownBad({ raw }: Entry): boolean {
    return this.knownBad.has(describeRecord(raw));
  }

  /** Notes a failed call. A failure in what proved to be an outage says nothing about the record, and is forgotten. */
  onFailure(call: CallPosition, entries: readonly Entry[], isOutage: boolean): UndecidedFailure {
    const { streak } = this;
    let failure = this.failures.get(entries[0]!);

    if (!failure || failure.streak.wasOutage) {
      if (failure) this.excuse(failure);

      failure = {
        entries,
        // If a later call has succeeded while this one was running, as when a record hangs, this is no sign of an outage.
        streak: this.latestSuccess > call.number ? new FailureStreak() : streak,
        failedAfterCall: this.latestCall,
        waitsUntil: performance.now() + this.settings.loneRecordWaitMs,
        failedCalls: 0,
        pendingAttempts: new Map(),
      };

      this.failures.set(entries[0]!, failure);
    }

    if (failure.streak === streak || isOutage) {
      streak.failures.add(failure);
      streak.records.add(describeRecord(entries[0]!.raw));
    }

    if (failure.streak === streak && !call.isCounted && !this.settings.hasStrictOrder()) {
      call.isCounted = true;
      streak.failedCalls++;
    }

    failure.entries = entries;
    failure.failedCalls++;
    return failure;
  }

  /** Returns whether the record, which has just failed in this call, is bad. If so, that is remembered. */
  confirmBad(failure: UndecidedFailure, call: CallPosition): boolean {
    if (call.latestSuccess <= failure.failedAfterCall && !this.assumeBad(failure)) return false;

    for (const { raw } of failure.entries) this.knownBad.add(describeRecord(raw));

    for (const oldest of this.knownBad) {
      if (this.knownBad.size <= MAX_KNOWN_BAD) break;
      this.knownBad.delete(oldest);
    }

    return true;
  }

  /** Decides about a failure that no successful call has followed. */
  private assumeBad(failure: UndecidedFailure): boolean {
    const { streak, settings } = this;
    if (!settings.hasStrictOrder())
      return streak.records.size <= 1 && performance.now() >= failure.waitsUntil;

    // Waiting would show nothing, and the only way to reach another record is to recover this one.
    if (streak.assumedBad + 1 >= settings.failureThreshold) {
      streak.failedCalls = Infinity;
      return false;
    }

    streak.assumedBad += failure.entries.length;
    return true;
  }
}
