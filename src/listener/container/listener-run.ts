import type { SeekTarget } from '../../client/consumer/assignment.js';
import { notAssigned } from '../../client/consumer/errors.js';
import { labelOf, type TopicPartition } from '../../client/common/topic-partition.js';
import { closedError, KafkaError, toKafkaError } from '../../support/errors.js';
import { abortable, createLifetime } from '../../support/async.js';
import { ConsumerDispatcher } from '../dispatch/consumer-dispatcher.js';
import type { Dispatcher, DispatcherHost } from '../dispatch/dispatcher.js';
import type { CallbackOwner } from '../callbacks/callback-scope.js';
import type { EventNotifier } from '../callbacks/events.js';
import { readsTopic, type Tier } from '../settings/tiers.js';
import type { CallLimits } from '../limits/call-limits.js';
import { planMembers } from './member-planning.js';
import { OutputStage } from '../output/output-stage.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import { ShareDispatcher } from '../share/share-dispatcher.js';

/**
 * One run of a listener, from a start to the following stop. It owns the members and the output stage. A restart makes
 * a new one.
 */
export class ListenerRun implements DispatcherHost {
  readonly output: OutputStage;
  readonly members: Dispatcher[] = [];
  readonly mainMembers: Dispatcher[] = [];
  phase: 'starting' | 'running' | 'stopping' | 'stopped' = 'starting';
  failure: KafkaError | undefined;

  private readonly settings: ListenerSettings;
  private readonly lifetime = createLifetime();
  private readonly unregister: () => void;
  private idleTimer: NodeJS.Timeout | undefined;
  private stopping: Promise<void> | undefined;

  constructor(
    private readonly tiers: readonly Tier[],
    readonly limits: CallLimits,
    readonly notify: EventNotifier,
    readonly callbackOwner: CallbackOwner,
    onClientClose: (timeoutMs: number | undefined) => Promise<void>,
  ) {
    const { settings } = tiers[0]!;

    this.settings = settings;
    this.output = new OutputStage(settings.kafka, settings.producer, `Listener "${settings.id}"`);
    this.unregister = settings.kafka.adopt({ close: ({ timeoutMs }) => onClientClose(timeoutMs) });
    limits.start(() => this.mainMembers.reduce((sum, { scheduler }) => sum + scheduler.lanes.size, 0));
  }

  get isStopping(): boolean {
    return this.lifetime.signal.aborted;
  }

  /**
   * Resolves once every member has joined, or the run was stopped. `prepare` is called for each member before it
   * starts.
   */
  async start(prepare: (member: Dispatcher) => void): Promise<void> {
    const { signal } = this.lifetime;

    try {
      const memberTiers = await abortable(planMembers(this.tiers, this.output.topics, signal), signal);
      signal.throwIfAborted();

      for (const [index, tier] of memberTiers.entries()) {
        const member = tier.settings.share
          ? new ShareDispatcher(tier, this)
          : new ConsumerDispatcher(tier, index, this);
        this.members.push(member);
        if (tier.role === 'main') this.mainMembers.push(member);
        prepare(member);
      }

      // Two rounds, because the last member's join may rebalance those that were ready before it.
      for (let round = 0; round < 2; round++)
        await Promise.all(this.members.map((member) => member.ready(signal)));
      signal.throwIfAborted();

      this.phase = 'running';
      this.watchForIdleness();
      this.notify('started', {});
    } catch (error) {
      // The start does not fail if the listener was stopped meanwhile, or if `recover: 'stop'` stopped it. In that case
      // it has processed a record, so it did start.
      if (signal.aborted && (!this.failure || this.failure.code === 'RECORD_FAILED')) return;

      this.fail(toKafkaError(error));
      await this.stopping;
      throw this.failure;
    }
  }

  problems(): KafkaError[] {
    return [
      ...this.limits.problems(),
      ...this.members.flatMap((member) => member.problems()),
      ...this.output.monitor.problems(),
    ];
  }

  /** A seek moves a retry topic only if it names that topic. */
  seek(target: SeekTarget): void {
    const { id, read } = this.settings;
    const isUnread = (topic: string): boolean =>
      read.topicPattern === undefined && !this.tiers.some((tier) => readsTopic(tier, topic));

    if (typeof target?.topic === 'string' && isUnread(target.topic))
      throw new KafkaError(
        'NOT_ASSIGNED',
        `Could not seek in ${target.topic}: listener "${id}" does not read that topic.`,
      );

    const members = target?.topic === undefined ? this.mainMembers : this.members;
    const namesPartition = target?.partition !== undefined;
    const label = namesPartition ? labelOf(target as TopicPartition) : '';
    const owners = members.filter(
      (member) => !namesPartition || member.assignment().map(labelOf).includes(label),
    );

    if (owners.length === 0) throw notAssigned('seek in', target as TopicPartition);
    for (const member of owners) member.seek(target);
  }

  /**
   * Ignores a seek in a retry topic. A handler that passes `record.topic` does not mean to skip the other records that
   * wait there for their retry.
   */
  seekInMainTopics(target: SeekTarget): void {
    const { id, kafka } = this.settings;
    const isRetryTopic = this.tiers.slice(1).some((tier) => readsTopic(tier, String(target?.topic)));
    if (!isRetryTopic) return this.seek(target);

    kafka.cluster.log.warn(
      `Listener "${id}" ignores a handler's seek in ${target.topic}, which holds failed records. Name the main topic, or call the listener's own seek().`,
      `${id} seeks`,
    );
  }

  fail(error: KafkaError): void {
    if (this.stopping) {
      // In a share group the broker may drop this record, so the error is logged even during a stop.
      if (error.code === 'RECORD_FAILED' && this.settings.share)
        this.settings.kafka.cluster.log.error(error.message);
      return;
    }

    this.failure = error;
    void this.stop();

    this.settings.kafka.cluster.log.error(`Listener "${this.settings.id}" stops. ${error.message}`);
    this.notify('error', { error, isFatal: true });
  }

  /** A second call waits for the first. It can shorten the time by passing a timeout of its own. */
  stop(timeoutMs = this.stopping ? Infinity : this.settings.shutdownTimeoutMs): Promise<void> {
    if (this.phase === 'stopped') return this.stopping!;

    this.phase = 'stopping';
    this.lifetime.abort(closedError('listener'));
    this.limits.breaker?.stop();
    clearInterval(this.idleTimer);

    const stops = Promise.all(this.members.map((member) => member.stop(timeoutMs)));
    return (this.stopping ??= stops.then(() => this.finish()));
  }

  private async finish(): Promise<void> {
    this.limits.stop();
    await this.output.close();

    this.unregister();
    this.phase = 'stopped';
    this.notify('stopped', { error: this.failure });
  }

  /**
   * Emits the idle event. It samples a counter twice per interval, which costs less than reading the clock for each
   * record.
   */
  private watchForIdleness(): void {
    const intervalMs = this.settings.idleEventIntervalMs;
    if (intervalMs === undefined) return;

    let lastStarted = 0;
    let idleSince = performance.now();
    let idleChecks = 0;

    const check = (): void => {
      const started = this.members.reduce((sum, { scheduler }) => sum + scheduler.started, 0);

      const isBusy = this.members.some(({ scheduler }) => scheduler.running > 0 || scheduler.isHeldBack);

      if (started !== lastStarted || isBusy || this.limits.breaker?.isOpen) {
        [lastStarted, idleSince, idleChecks] = [started, performance.now(), 0];
      } else if (++idleChecks % 2 === 0) {
        this.notify('idle', { idleMs: Math.max(intervalMs, Math.round(performance.now() - idleSince)) });
      }
    };

    this.idleTimer = setInterval(check, Math.ceil(intervalMs / 2)).unref();
  }
}
