import type { TopicPartition } from '../../client/common/topic-partition.js';
import type { SeekTarget } from '../../client/consumer/assignment.js';
import type { PauseTarget } from '../../client/consumer/pause-state.js';
import type { PollTimer } from '../../client/consumer/poll-timer.js';
import type { KafkaError } from '../../support/errors.js';
import type { CallbackOwner } from '../callbacks/callback-scope.js';
import type { MemberControls } from '../callbacks/context.js';
import type { EventNotifier } from '../callbacks/events.js';
import type { CallLimits } from '../limits/call-limits.js';
import type { OutputStage } from '../output/output-stage.js';
import type { LaneLimits } from '../scheduling/lane.js';
import { Scheduler, type JobExecutor } from '../scheduling/scheduler.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import type { Tier } from '../settings/tiers.js';
import { CallTimeouts } from './call-timeouts.js';
import type { MemberParts } from './member-parts.js';
import { hungCall } from './problems.js';
import { Runner } from './runner.js';

/** The time for the last commit and for leaving the group, in addition to the time that running calls get. */
export const LEAVE_TIMEOUT_MS = 5000;

/** What a dispatcher needs from the running listener that it belongs to. */
export interface DispatcherHost {
  readonly output: OutputStage;
  readonly limits: CallLimits;
  readonly isStopping: boolean;
  readonly notify: EventNotifier;
  readonly callbackOwner: CallbackOwner;
  /** The members that read the listener's own topics, as opposed to its retry topics. */
  readonly mainMembers: readonly Dispatcher[];
  /** Stops the whole listener, in the state `'failed'`. */
  fail(error: KafkaError): void;
  /** Makes the seek that a handler has requested while it was processing a record from a retry topic. */
  seekInMainTopics(target: SeekTarget): void;
}

/**
 * One group member of a listener. It passes its feed's records to a `Scheduler`, whose `Runner` calls the handler.
 * This class has what consumer groups (`ConsumerDispatcher`) and share groups (`ShareDispatcher`) have in common.
 */
export abstract class Dispatcher {
  abstract readonly scheduler: Scheduler;

  /** The functions with which handlers and hooks control this member. */
  readonly controls: MemberControls = {
    seek: (target) => (this.tier.role === 'main' ? this.seek(target) : this.host.seekInMainTopics(target)),
    pause: (partitions) => this.setPaused(partitions, true),
    resume: (partitions) => this.setPaused(partitions, false),
    commit: () => this.commit(),
  };

  protected abstract readonly acknowledger: MemberParts['acknowledger'];
  protected abstract readonly pollTimer: PollTimer;
  protected readonly settings: ListenerSettings;
  /** Until when a stop waits for running calls. It is Infinity before the stop. */
  protected stopDeadline = Infinity;

  private timeouts: CallTimeouts | undefined;

  constructor(
    protected readonly tier: Tier,
    protected readonly host: DispatcherHost,
  ) {
    this.settings = tier.settings;
  }

  /** Starts the member, and resolves once it has joined and knows where it starts reading. */
  abstract ready(signal: AbortSignal): Promise<void>;
  abstract assignment(): TopicPartition[];
  /** The errors that a health check reports. */
  abstract problems(): KafkaError[];
  abstract seek(target: SeekTarget): void;
  abstract setPaused(partitions: PauseTarget, isPaused: boolean): void;

  /** Lets running calls finish until `stopDeadline`, commits or acknowledges, and leaves the group. */
  protected abstract shutDown(timeoutMs: number): Promise<void>;
  /** Called when the scheduler has a free slot, and no record for it or no permission to start a call. */
  protected abstract onIdle(): void;

  /** Gives running calls `timeoutMs` to finish, and leaves the group. A later call can shorten the time. */
  stop(timeoutMs: number): Promise<void> {
    this.stopDeadline = Math.min(this.stopDeadline, performance.now() + timeoutMs);
    this.timeouts?.stop();
    return this.shutDown(timeoutMs);
  }

  stalledFor(now: number): number {
    return this.scheduler.longestCallMs(now);
  }

  /** Reports an error that concerns one topic or partition. The listener keeps running. */
  onError(error: KafkaError): void {
    this.settings.kafka.cluster.log.warn(`Listener "${this.settings.id}": ${error.message}`);
    this.host.notify('error', { error, isFatal: false });
  }

  onFatal(error: KafkaError): void {
    this.host.fail(error);
  }

  /** The `commit()` of handlers and hooks. */
  protected commit(): Promise<void> {
    return this.acknowledger.commitNow();
  }

  /** Call once `acknowledger` is set. */
  protected createScheduler(
    limits: LaneLimits,
    parts: Pick<MemberParts, 'locks' | 'transactor' | 'priorAttempts'>,
    admits?: JobExecutor['admits'],
  ): Scheduler {
    const { tier, host, controls, acknowledger } = this;
    const { callTimeoutMs, batch } = this.settings;
    const { gate, abandonedCalls, rateLimiter, breaker } = host.limits.forMember(this.settings);
    const timeouts = (this.timeouts = abandonedCalls && new CallTimeouts(callTimeoutMs!, abandonedCalls));
    const runner = new Runner({
      tier,
      host,
      controls,
      acknowledger,
      rateLimiter,
      breaker,
      timeouts,
      ...parts,
    });

    const executor: JobExecutor = {
      callbackOwner: host.callbackOwner,
      execute: (job) => runner.execute(job),
      admits,
      onIdle: () => this.onIdle(),
    };

    return new Scheduler(limits, batch, executor, gate);
  }

  /** Reports a hung call. If the member has already left its group because of it, the feed reports it instead. */
  protected hungCallProblems(): KafkaError[] {
    const { pollTimer } = this;
    return !pollTimer.error && pollTimer.isExpired ? [hungCall(pollTimer.maxPollIntervalMs)] : [];
  }
}
