import { describeRecord } from '../records/describe-record.js';
import type { CallPosition, Entry } from '../scheduling/entry.js';

/** Beyond this many, the oldest are forgotten. Such a record then has to be compared with others again. */
const MAX_KNOWN_BAD = 10_000;

/** The records that have failed since the last successful call, other than those that are known to be bad. */
class FailureStreak {
  readonly failures = new Set<UndecidedFailure>();
  /** The first record of each. One that is delivered again, as after a rebalance, is not a different record. */
  readonly records = new Set<string>();
  /** How many calls for those records have failed. */
  failedCalls = 0;
  /** How many records have counted as bad under partition ordering, although no call has succeeded. */
  assumedBad = 0;
  /** Whether it has opened the breaker. */
  hasOpened = false;
  /** Whether it has opened the breaker, and one of its records has succeeded later. */
  wasOutage = false;
}

/** A failed record, or batch, of which it is not known yet whether it is bad or has met an outage. */
export interface UndecidedFailure {
  entries: readonly Entry[];
  /** The streak in which it first failed. */
  readonly streak: FailureStreak;
  /** How many calls had started when it first failed. */
  readonly callsBefore: number;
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
  /** Whether a failing record blocks its partition. */
  readonly hasPartitionOrder: boolean;
  /** How long a record that fails now should wait for a call with another record. */
  waitMs(): number;
}

/**
 * Tells a bad record from an outage, by comparing calls. A record is bad if it fails, a later call for another record
 * succeeds, and it then fails again. If different records keep failing with no success between them, it is an outage.
 */
export class OutageDetector {
  /** The number of the call that started last. */
  latestCall = 0;

  /** The highest number among the calls that have succeeded. */
  private latestSuccess = 0;
  private hasTombstoneFailed = false;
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

  /** How many different records have failed since the last success. */
  get failingRecordCount(): number {
    return this.streak.records.size;
  }

  /** Whether the listener still has any record that has failed since the last success. */
  get hasFailingRecords(): boolean {
    for (const { entries } of this.streak.failures) if (entries.some((it) => !it.isRemoved)) return true;
    return false;
  }

  startCall(): CallPosition {
    return { number: ++this.latestCall, latestSuccess: this.latestSuccess };
  }

  /** Whether a success says that the dependency works. Many handlers ignore tombstones, unless one has ever failed. */
  isEvidence({ raw }: Entry): boolean {
    return raw.value !== null || this.hasTombstoneFailed;
  }

  hasFailedBefore(entry: Entry): boolean {
    return this.failures.has(entry);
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

  /** Notes a failed call. An earlier failure in what proved to be an outage says nothing about the record. */
  onFailure(call: CallPosition, entries: readonly Entry[], isOutage: boolean): UndecidedFailure {
    const { streak } = this;
    const earlier = this.failures.get(entries[0]!);
    const failure = earlier && !earlier.streak.wasOutage ? earlier : this.addFailure(call, entries, earlier);

    if (failure.streak === streak || isOutage) {
      streak.failures.add(failure);
      streak.records.add(describeRecord(entries[0]!.raw));
      if (!call.isCounted) streak.failedCalls++;
      call.isCounted = true;
    }

    this.hasTombstoneFailed ||= entries.every(({ raw }) => raw.value === null);
    failure.entries = entries;
    failure.failedCalls++;
    return failure;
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

  /** Whether the record has failed again, in this call, after a call that started later than its first failure succeeded. */
  isProvenBad(failure: UndecidedFailure, call: CallPosition): boolean {
    return call.latestSuccess > failure.callsBefore;
  }

  /** Whether the record has waited in vain for another to be compared with. */
  isAlone(failure: UndecidedFailure): boolean {
    return this.failingRecordCount <= 1 && performance.now() >= failure.waitsUntil;
  }

  /**
   * Returns whether a record that is alone may count as bad. Under partition ordering, only its recovery lets the next
   * record be tried, so that one is judged alone too, until `failureThreshold` have failed in a row.
   */
  tryAssumeBad(): boolean {
    const { streak, settings } = this;
    if (!settings.hasPartitionOrder) return true;
    if (streak.assumedBad + 1 >= settings.failureThreshold) return false;

    streak.assumedBad++;
    streak.records.clear();
    streak.failedCalls = 0;
    return true;
  }

  isKnownBad({ raw }: Entry): boolean {
    return this.knownBad.has(describeRecord(raw));
  }

  markBad({ entries }: UndecidedFailure): void {
    for (const { raw } of entries) this.knownBad.add(describeRecord(raw));

    for (const oldest of this.knownBad) {
      if (this.knownBad.size <= MAX_KNOWN_BAD) break;
      this.knownBad.delete(oldest);
    }
  }

  private addFailure(
    call: CallPosition,
    entries: readonly Entry[],
    replaced?: UndecidedFailure,
  ): UndecidedFailure {
    const failure = {
      entries,
      // If a later call has succeeded while this one was running, as when a record hangs, this is no sign of an outage.
      streak: this.latestSuccess > call.number ? new FailureStreak() : this.streak,
      callsBefore: this.latestCall,
      waitsUntil: performance.now() + this.settings.waitMs(),
      failedCalls: 0,
      pendingAttempts: new Map(),
    };

    if (replaced) this.excuse(replaced);
    this.failures.set(entries[0]!, failure);
    return failure;
  }
}
