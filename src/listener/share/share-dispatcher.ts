import type { AcquisitionLock } from '../../client/share/acquisition-lock.js';
import { SHARE_READING_RULES, type AnyShareOptions } from '../../client/share/options.js';
import { ShareFeed, type ShareFeedOwner } from '../../client/share/share-feed.js';
import { toTopicPartition, without, type TopicPartition } from '../../client/common/topic-partition.js';
import { closedError, ConfigError, type KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { settlesWithin } from '../../support/async.js';
import { pickOptions } from '../../support/options.js';
import type { MemberControls } from '../callbacks/context.js';
import type { Lane } from '../scheduling/lane.js';
import type { ListenerMember, MemberHost } from '../dispatch/member.js';
import { hungCall } from '../dispatch/problems.js';
import { Runner } from '../dispatch/runner.js';
import { Scheduler } from '../scheduling/scheduler.js';
import type { Tier } from '../settings/tiers.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import { NO_PARTIAL_PAUSE, NO_SEEKING } from '../settings/share-conflicts.js';
import { KAFKA_DELIVERY_LIMIT, readGroupLimits } from './group-limits.js';
import { Holdings } from './holdings.js';
import { Inlet } from './inlet.js';
import { ShareAcknowledger } from './share-acknowledger.js';

const LEAVING_TIMEOUT_MS = 5000;

/** One member of a share listener: it takes a share feed's records through the same scheduler as any listener's. */
export class ShareDispatcher implements ListenerMember, ShareFeedOwner {
  readonly scheduler: Scheduler;

  readonly controls: MemberControls = {
    seek: () => this.seek(),
    pause: (partitions) => this.setPaused(partitions, true),
    resume: (partitions) => this.setPaused(partitions, false),
    commit: () => this.acknowledger.commitNow(),
  };

  private readonly settings: ListenerSettings;
  private readonly feed: ShareFeed;
  private readonly inlet: Inlet;
  private readonly lane: Lane;
  private readonly holdings: Holdings;
  private readonly acknowledger: ShareAcknowledger;
  private partitions: TopicPartition[] = [];
  private preparing: Promise<void> | undefined;
  /** What was last acquired, and when, until all of it has been started. */
  private helping: { readonly since: number; count: number } | undefined;
  private isPaused = false;
  private stopBy = Infinity;

  constructor(
    tier: Tier,
    private readonly host: MemberHost,
  ) {
    const { settings } = tier;
    const { kafka, id, read, parallel, batch, shareAcquireMode } = settings;
    const { autoOffsetReset, isolationLevel } = read;
    const options = {
      ...pickOptions(read, SHARE_READING_RULES),
      autoOffsetReset,
      isolationLevel,
      shareAcquireMode,
    };
    const feed = new ShareFeed(kafka, options as AnyShareOptions, this);

    // Locks and the appetite bound what is held, and no record waits for an older one.
    const limits = { ...parallel, maxAhead: Infinity, maxAheadBytes: Infinity };
    const scheduler = new Scheduler(limits, batch, {
      callbackOwner: host.callbackOwner,
      execute: (job) => runner.execute(job),
      onIdle: () => this.onDry(),
    });

    const maxCallMs = read.maxPollIntervalMs ?? feed.settings.maxPollIntervalMs;
    const holdings = new Holdings(feed, { id, maxCallMs });
    const acknowledger = new ShareAcknowledger(feed, holdings);
    const priorAttempts = (raw: ConsumerRecord): number => holdings.deliveryCountOf(raw) - 1;
    const runner = new Runner({
      tier,
      host,
      controls: this.controls,
      acknowledger,
      locks: holdings,
      priorAttempts,
    });

    this.settings = settings;
    this.feed = feed;
    this.scheduler = scheduler;
    this.holdings = holdings;
    this.acknowledger = acknowledger;
    this.inlet = new Inlet(`share group "${read.groupId}"`, holdings);
    this.lane = scheduler.open(this.inlet);
  }

  get needsRecords(): boolean {
    const { scheduler, holdings, inlet, lane } = this;
    const hasRoom =
      scheduler.isIdle && (lane.turnCount < this.settings.parallel.max || scheduler.hasOpenBatch);

    return hasRoom && holdings.phase === 'working' && inlet.isEmpty;
  }

  async ready(signal: AbortSignal): Promise<void> {
    await (this.preparing ??= this.learnLimits(signal));
    await this.feed.ready(signal, { waitsForMissingTopics: false });
  }

  assignment(): TopicPartition[] {
    return this.partitions;
  }

  problems(): KafkaError[] {
    const maxCallMs = this.settings.read.maxPollIntervalMs ?? this.feed.settings.maxPollIntervalMs;
    const isHung = this.scheduler.longestCallMs(performance.now()) >= maxCallMs;

    return [...this.feed.problems(), ...this.lane.problems(), ...(isHung ? [hungCall(maxCallMs)] : [])];
  }

  seek(): never {
    throw new ConfigError(NO_SEEKING);
  }

  /**
   * Gives running calls and last deliveries until `timeoutMs`, sends their answers, and leaves. A later call can
   * shorten the time.
   */
  async stop(timeoutMs: number): Promise<void> {
    const { scheduler, holdings, lane } = this;
    let isFetching = true;

    this.stopBy = Math.min(this.stopBy, performance.now() + timeoutMs);
    this.windDown();

    // The releases go out behind any fetch that is under way, which may yet bring a last delivery.
    void settlesWithin(this.acknowledger.tryCommitNow(), LEAVING_TIMEOUT_MS).then(() => {
      isFetching = false;
      scheduler.laneIdle.notifyAll();
    });

    const isBusy = (): boolean => isFetching || scheduler.running > 0 || holdings.lastDeliveries().length > 0;
    while (isBusy() && performance.now() < this.stopBy)
      await scheduler.laneIdle.wait(this.stopBy - performance.now());

    scheduler.stop();
    scheduler.laneIdle.notifyAll();
    holdings.close();
    lane.abort(closedError('listener'));
    scheduler.close(lane);

    await this.feed.close(LEAVING_TIMEOUT_MS);
    this.onAssignment([]);
  }

  onAcquired(locks: AcquisitionLock[]): void {
    this.holdings.add(locks);
    this.inlet.add(locks.map(({ raw }) => raw));
    if (this.holdings.phase !== 'working') return this.holdBack();

    (this.helping ??= { since: performance.now(), count: 0 }).count += locks.length;
    this.scheduler.offer(this.lane);
  }

  onAssignment(partitions: readonly TopicPartition[]): void {
    const [added, removed] = [without(partitions, this.partitions), without(this.partitions, partitions)];
    this.partitions = partitions.map(toTopicPartition);

    if (removed.length > 0) this.host.notify('revoked', { partitions: removed, isLost: false });
    if (added.length > 0) this.host.notify('assigned', { partitions: added.map(toTopicPartition) });
  }

  onError(error: KafkaError): void {
    this.feed.cluster.log.warn(`Listener "${this.settings.id}": ${error.message}`);
    this.host.notify('error', { error, isFatal: false });
  }

  onAcknowledgementError(error: KafkaError): void {
    this.host.notify('error', { error, isFatal: false });
  }

  onLocksLost(): void {
    this.holdings.checkSoon();
  }

  onFatal(): void {
    this.host.fail(this.feed.failure!);
  }

  private onDry(): void {
    const { helping, feed } = this;
    if (!this.needsRecords) return;

    if (helping) feed.sizer.onFinished(helping.count, performance.now() - helping.since);
    this.helping = undefined;
    feed.wake();
  }

  private setPaused(partitions: unknown, isPaused: boolean): void {
    if (partitions !== undefined) throw new ConfigError(NO_PARTIAL_PAUSE);

    if (this.holdings.phase === 'stopping') return;

    this.isPaused = isPaused;
    this.holdings.phase = isPaused ? 'paused' : 'working';
    this.helping = undefined;

    if (isPaused) this.holdBack();
    else this.scheduler.offer(this.lane);
  }

  private windDown(): void {
    this.holdings.phase = 'stopping';
    this.holdBack();
    this.scheduler.flushBatches();
    this.scheduler.laneIdle.notifyAll();
  }

  /** A release would lose a last delivery. So a stop has it handled, or recovered if the handler is paused. */
  private holdBack(): void {
    const { holdings } = this;
    holdings.releaseIdle();
    void this.acknowledger.tryCommitNow();

    if (holdings.phase === 'stopping' && this.isPaused)
      for (const raw of holdings.lastDeliveries())
        holdings.markForRecovery(raw, 'was held by a paused listener that stopped');

    this.scheduler.offer(this.lane);
  }

  /** The broker drops a record that is released at its last delivery, so `recover` has to know which that is. */
  private async learnLimits(signal: AbortSignal): Promise<void> {
    const { id, kafka, read, retry, recover } = this.settings;
    const { deliveryLimit, mayRenew } = await readGroupLimits(kafka.admin, read.groupId!, signal);

    if (deliveryLimit === undefined) {
      kafka.cluster.log.warn(
        `Listener "${id}" cannot read its group's delivery limit, and takes it to be ${KAFKA_DELIVERY_LIMIT}. If it is lower, set retry.attempts to it, or allow DescribeConfigs on the group.`,
        `${id} delivery limit`,
      );
    }

    const limit = deliveryLimit ?? KAFKA_DELIVERY_LIMIT;

    // To stop for a record is to keep it, so one delivery has to be left.
    this.holdings.spareDeliveries = recover === 'stop' ? 1 : 0;
    retry.limitTo(limit - this.holdings.spareDeliveries);
    this.holdings.deliveryLimit = limit;
    this.holdings.mayRenew = mayRenew;
  }
}
