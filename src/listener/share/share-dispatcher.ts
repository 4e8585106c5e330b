import type { PauseTarget } from '../../client/consumer/pause-state.js';
import { PollTimer } from '../../client/consumer/poll-timer.js';
import type { AcquisitionLock } from '../../client/share/acquisition-lock.js';
import { SHARE_READING_RULES, type AnyShareOptions } from '../../client/share/options.js';
import { ShareFeed, type ShareFeedOwner } from '../../client/share/share-feed.js';
import { toTopicPartition, without, type TopicPartition } from '../../client/common/topic-partition.js';
import { closedError, ConfigError, type KafkaError } from '../../support/errors.js';
import { settlesWithin } from '../../support/async.js';
import { pickOptions } from '../../support/options.js';
import type { Lane } from '../scheduling/lane.js';
import { Dispatcher, LEAVE_TIMEOUT_MS, type DispatcherHost } from '../dispatch/dispatcher.js';
import type { Scheduler } from '../scheduling/scheduler.js';
import type { Tier } from '../settings/tiers.js';
import { NO_PARTIAL_PAUSE, NO_SEEKING } from '../settings/share-conflicts.js';
import { KAFKA_DELIVERY_LIMIT, readGroupLimits } from './group-limits.js';
import { InFlightRecords } from './in-flight-records.js';
import { ShareRecordSource } from './share-record-source.js';
import { ShareAcknowledger } from './share-acknowledger.js';

/**
 * A listener's member in a share group. All its records go through one lane.
 *
 * A pause or a stop releases the records that have not started, except those on their last delivery. The broker would
 * drop such a record, so it is kept until it has been handled or recovered.
 */
export class ShareDispatcher extends Dispatcher implements ShareFeedOwner {
  readonly scheduler: Scheduler;

  protected readonly acknowledger: ShareAcknowledger;
  protected readonly pollTimer: PollTimer;

  private readonly feed: ShareFeed;
  private readonly source: ShareRecordSource;
  private readonly lane: Lane;
  private readonly inFlight: InFlightRecords;
  private partitions: TopicPartition[] = [];
  private readingLimits: Promise<void> | undefined;
  private isPaused = false;
  /** Set during a stop once no call can start. It says why, for the records that go to recovery instead. */
  private recoveryReason: string | undefined;

  constructor(tier: Tier, host: DispatcherHost) {
    super(tier, host);

    const { kafka, id, read, parallel, shareAcquireMode } = this.settings;
    const { autoOffsetReset, isolationLevel } = read;
    const options = {
      ...pickOptions(read, SHARE_READING_RULES),
      autoOffsetReset,
      isolationLevel,
      shareAcquireMode,
    };

    const feed = new ShareFeed(kafka, options as AnyShareOptions, this);
    const maxCallMs = read.maxPollIntervalMs ?? feed.settings.maxPollIntervalMs;
    const inFlight = new InFlightRecords(feed, {
      id,
      maxCallMs,
      isHeldBack: () => this.scheduler.isHeldBack,
    });

    this.feed = feed;
    this.inFlight = inFlight;
    this.pollTimer = new PollTimer(maxCallMs, this);
    this.acknowledger = new ShareAcknowledger(feed, inFlight);

    // No limit on reading ahead: no record waits for an older one, and `AcquireSizer` bounds how many are acquired.
    this.scheduler = this.createScheduler(
      { ...parallel, maxAhead: Infinity, maxAheadBytes: Infinity },
      { locks: inFlight, priorAttempts: (raw) => inFlight.deliveryCountOf(raw) - 1 },
    );

    this.source = new ShareRecordSource(`share group "${read.groupId}"`, inFlight);
    this.lane = this.scheduler.open(this.source);
  }

  get needsRecords(): boolean {
    const { scheduler, inFlight, source, lane } = this;

    // Postponed records take up no room, since the circuit breaker needs other records to compare them with.
    const jobs = lane.turnCount - inFlight.postponedCount;
    const hasRoom = scheduler.isOutOfRecords && (jobs < this.settings.parallel.max || scheduler.hasOpenBatch);

    return hasRoom && inFlight.phase === 'working' && source.queue.isEmpty;
  }

  async ready(signal: AbortSignal): Promise<void> {
    await (this.readingLimits ??= this.readLimits(signal));
    await this.feed.ready(signal, { waitsForMissingTopics: false });
  }

  assignment(): TopicPartition[] {
    return this.partitions;
  }

  problems(): KafkaError[] {
    return [...this.feed.problems(), ...this.lane.problems(), ...this.hungCallProblems()];
  }

  seek(): never {
    throw new ConfigError(NO_SEEKING);
  }

  onAcquired(locks: AcquisitionLock[]): void {
    this.inFlight.add(locks);
    this.source.queue.add(locks);
    if (this.inFlight.phase !== 'working') return this.releaseUnstarted();

    // The sizer times these records until the member next needs more, and sizes the next fetch by the result.
    const { sizer } = this.feed;
    if (sizer.sampled === 0) sizer.startSample();
    sizer.sampled += locks.length;

    this.scheduler.wakeLane(this.lane);
  }

  onAssignment(partitions: readonly TopicPartition[]): void {
    const [added, removed] = [without(partitions, this.partitions), without(this.partitions, partitions)];
    this.partitions = partitions.map(toTopicPartition);

    if (removed.length > 0) this.host.notify('revoked', { partitions: removed, isLost: false });
    if (added.length > 0) this.host.notify('assigned', { partitions: added.map(toTopicPartition) });
  }

  onAcknowledgementError(error: KafkaError): void {
    this.host.notify('error', { error, isFatal: false });
  }

  onLocksLost(): void {
    this.inFlight.checkSoon();
  }

  setPaused(partitions: PauseTarget, isPaused: boolean): void {
    if (partitions !== undefined) throw new ConfigError(NO_PARTIAL_PAUSE);
    if (this.inFlight.phase === 'stopping') return;

    this.isPaused = isPaused;
    this.inFlight.phase = isPaused ? 'paused' : 'working';
    this.feed.sizer.discardSample();

    if (isPaused) this.releaseUnstarted();
    else this.scheduler.wakeLane(this.lane);
  }

  protected async shutDown(): Promise<void> {
    const { scheduler, inFlight, lane } = this;
    let isSendingReleases = true;

    inFlight.phase = 'stopping';
    if (this.isPaused) this.recoveryReason = 'was held by a paused listener that stopped';
    this.releaseUnstarted();
    scheduler.flushBatches();
    scheduler.laneIdle.notifyAll();

    // The releases are sent after any fetch in flight, which may still bring a record on its last delivery.
    void settlesWithin(this.acknowledger.tryCommitNow(), LEAVE_TIMEOUT_MS).then(() => {
      isSendingReleases = false;
      scheduler.laneIdle.notifyAll();
    });

    const isBusy = (): boolean =>
      isSendingReleases || scheduler.running > 0 || inFlight.lastDeliveries().length > 0;
    while (isBusy() && performance.now() < this.stopDeadline)
      await scheduler.laneIdle.wait(this.stopDeadline - performance.now());

    scheduler.stop();
    scheduler.laneIdle.notifyAll();
    inFlight.close();
    lane.abort(closedError('listener'));
    scheduler.close(lane);

    await this.feed.close(LEAVE_TIMEOUT_MS);
    this.onAssignment([]);
  }

  protected onIdle(): void {
    if (this.inFlight.phase === 'stopping' && this.scheduler.isHeldBack) {
      this.recoveryReason ??= 'was waiting for a rate limit or a circuit breaker when its listener stopped';
      this.releaseUnstarted();
      this.scheduler.removeGate();
    }

    if (!this.needsRecords) return;

    this.feed.sizer.endSample();
    this.feed.wake();
  }

  /**
   * Releases the records that no call has started on, except last deliveries. During a stop those still go to the
   * handler or, if no call can start, to recovery.
   */
  private releaseUnstarted(): void {
    const { inFlight } = this;
    inFlight.releaseIdle();
    void this.acknowledger.tryCommitNow();

    if (this.recoveryReason)
      for (const raw of inFlight.lastDeliveries()) inFlight.markForRecovery(raw, this.recoveryReason);

    this.scheduler.wakeLane(this.lane);
  }

  /** Reads the group's delivery limit, by which a last delivery is recognised. */
  private async readLimits(signal: AbortSignal): Promise<void> {
    const { id, kafka, read, retry, recover } = this.settings;
    const { deliveryLimit, mayRenew } = await readGroupLimits(kafka.admin, read.groupId!, signal);

    if (deliveryLimit === undefined) {
      kafka.cluster.log.warn(
        `Listener "${id}" cannot read its group's delivery limit, and takes it to be ${KAFKA_DELIVERY_LIMIT}. If it is lower, set retry.attempts to it, or allow DescribeConfigs on the group.`,
        `${id} delivery limit`,
      );
    }

    const limit = deliveryLimit ?? KAFKA_DELIVERY_LIMIT;

    // With `recover: 'stop'` the record must come again after a restart, so one delivery is kept in reserve.
    this.inFlight.spareDeliveries = recover === 'stop' ? 1 : 0;
    retry.limitTo(limit - this.inFlight.spareDeliveries);
    this.inFlight.deliveryLimit = limit;
    this.inFlight.mayRenew = mayRenew;
  }
}
