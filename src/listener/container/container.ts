import type { PartitionFilter } from '../../client/consumer/partition-settings.js';
import type { SeekTarget } from '../../client/consumer/assignment.js';
import { toHealth } from '../../client/common/health.js';
import { checkCloseOptions, type CloseOptions } from '../../client/common/options.js';
import type { TopicPartition } from '../../client/common/topic-partition.js';
import { PauseState } from '../../client/consumer/pause-state.js';
import { closedError, ConfigError, KafkaError } from '../../support/errors.js';
import { checkOptions, required } from '../../support/options.js';
import type { Dispatcher } from '../dispatch/dispatcher.js';
import { CallbackOwner, withoutDeadlock } from '../callbacks/callback-scope.js';
import type { EventNotifier } from '../callbacks/events.js';
import { planTiers, type Tier } from '../settings/tiers.js';
import { Run } from './run.js';
import { aConcurrency, type ListenerSettings } from '../settings/listener-settings.js';
import { NO_PARTIAL_PAUSE, NO_SEEKING } from '../settings/share-conflicts.js';

/** `'failed'` has stopped without being asked to. */
export type ListenerState = 'stopped' | 'starting' | 'running' | 'paused' | 'stopping' | 'failed';

/** How one listener is doing. It can be given to `JSON.stringify`. */
export interface ListenerHealth {
  /** The listener's id. */
  readonly id: string;
  /** Where the listener stands in its life. */
  readonly state: ListenerState;
  /** Whether it is running or paused, with nothing in its way. */
  readonly healthy: boolean;
  /** What is in its way now, each with an error's code and message. */
  readonly problems: readonly { readonly code: string; readonly message: string }[];
}

type Filters = PartitionFilter | readonly PartitionFilter[];

/** A registered listener, with all its members. It can be stopped and started again. */
export class ListenerContainer implements AsyncDisposable {
  /** The option `id`, or one that was made up. */
  readonly id: string;
  /** Undefined for a listener without a group. */
  readonly groupId: string | undefined;
  /** The option of that name. */
  readonly containerGroup: string | undefined;
  /** Whether it starts with the application. */
  readonly autoStartup: boolean;
  /** @internal */
  readonly callbackOwner = new CallbackOwner();

  #tiers: readonly Tier[];
  readonly #notify: EventNotifier;
  #run: Run | undefined;
  #starting: Promise<void> | undefined;
  /** Counts the calls of `stop`, so that a start which had to wait can tell that it was called off. */
  #stops = 0;
  #isRemoved = false;
  #isClientClosed = false;
  /** Kept across restarts, and applied to each new member. */
  readonly #pauses = new PauseState();

  /** @internal */
  constructor(settings: ListenerSettings, notify: EventNotifier) {
    this.id = settings.id;
    this.groupId = settings.read.groupId;
    this.containerGroup = settings.containerGroup;
    this.autoStartup = settings.autoStartup;
    this.#tiers = planTiers(settings);
    this.#notify = notify;
  }

  /** Where it stands in its life. */
  get state(): ListenerState {
    const run = this.#run;
    if (run?.failure) return 'failed';

    return run?.phase === 'running' && this.#pauses.isAllPaused ? 'paused' : (run?.phase ?? 'stopped');
  }

  /** How many members it runs. A change takes effect at its next start. */
  get concurrency(): number {
    return this.#tiers[0]!.settings.concurrency;
  }

  set concurrency(concurrency: number) {
    checkOptions(`listener "${this.id}"`, { concurrency }, { concurrency: required(aConcurrency) });
    this.#tiers = this.#tiers.map((tier) => ({ ...tier, settings: { ...tier.settings, concurrency } }));
  }

  /** Resolves once every member has joined and knows where it starts. A stop that is under way ends first. */
  async start(): Promise<void> {
    if (this.#isRemoved)
      throw new KafkaError('CLOSED', `Listener "${this.id}" was removed. Register it again to start it.`);

    const [run, stops] = [this.#run, this.#stops];

    if (run?.phase === 'stopping') {
      return withoutDeadlock([this.callbackOwner], async () => {
        await run.stop();
        if (stops === this.#stops) await this.start();
      });
    }

    if (!run || run.phase === 'stopped') {
      // A closure made here would keep `run` alive, and through it every run before that.
      this.#run = new Run(this.#tiers, this.#notify, this.callbackOwner, this.#onClientClose.bind(this));
      this.#starting = this.#run.start(this.#applyPauses.bind(this));
    }

    await withoutDeadlock([this.callbackOwner], () => this.#starting);
  }

  /**
   * Lets running calls finish within `timeoutMs`, by default `shutdownTimeoutMs`, commits, and leaves the group.
   * Called from a handler or a hook that the stop has to wait for, it resolves at once, and the stop ends later.
   */
  async stop(options: CloseOptions = {}): Promise<void> {
    checkCloseOptions('stop()', options);
    this.#stops++;

    await withoutDeadlock([this.callbackOwner], () => this.#run?.stop(options.timeoutMs));
  }

  /** @internal */
  retire(options: CloseOptions): Promise<void> {
    this.#isRemoved = true;
    return this.stop(options);
  }

  /** Starts no further call for these partitions, or for any. The members stay in their group. */
  pause(partitions?: Filters): void {
    this.#setPaused(partitions, true);
  }

  /** Undoes `pause`, for all partitions unless some are named. */
  resume(partitions?: Filters): void {
    this.#setPaused(partitions, false);
  }

  /** Moves a partition, a topic, or all that is assigned except retry topics. Waiting records are dropped. */
  seek(target: SeekTarget): void {
    const run = this.#run;
    if (this.#tiers[0]!.settings.share) throw new ConfigError(NO_SEEKING);

    if (run?.phase !== 'running') {
      throw new KafkaError(
        'NOT_RUNNING',
        `Listener "${this.id}" is not running. Seek in onPartitionsAssigned instead.`,
      );
    }

    run.seek(target);
  }

  /** The partitions that its members read at the moment, those of retry topics included. */
  assignment(): TopicPartition[] {
    return (this.#run?.members ?? []).flatMap((member) => member.assignment());
  }

  /**
   * Resolves once its members know where they start in the partitions that they have now.
   * @internal
   */
  async whenPlaced(signal: AbortSignal): Promise<void> {
    await Promise.all((this.#run?.members ?? []).map((member) => member.ready(signal)));
  }

  /** How it is doing now. This makes no request, so a probe may call it often. */
  health(): ListenerHealth {
    const { id, state } = this;
    return { id, state, ...toHealth(state === 'running' || state === 'paused', this.#problems()) };
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  #problems(): KafkaError[] {
    const run = this.#run;

    if (run?.failure) return [run.failure];
    if (this.#isClientClosed) return [closedError('Kafka client')];

    const isActive = run?.phase === 'starting' || run?.phase === 'running';
    return isActive ? run.problems() : [];
  }

  #setPaused(partitions: Filters | undefined, isPaused: boolean): void {
    if (partitions !== undefined && this.#tiers[0]!.settings.share) throw new ConfigError(NO_PARTIAL_PAUSE);

    this.#pauses.set(partitions, isPaused);
    for (const member of this.#run?.members ?? []) member.setPaused(partitions, isPaused);
  }

  #onClientClose(timeoutMs: number | undefined): Promise<void> {
    this.#isClientClosed = true;
    return this.stop({ timeoutMs });
  }

  #applyPauses(member: Dispatcher): void {
    for (const [filter, isPaused] of this.#pauses.changes()) member.setPaused(filter, isPaused);
  }
}

/** Listeners that are steered together. */
export class ContainerGroup {
  /** @internal */
  constructor(
    /** The listeners that have this `containerGroup`. */
    readonly listeners: readonly ListenerContainer[],
  ) {}

  /** If one fails to start, all are stopped again. */
  async start(): Promise<void> {
    try {
      await Promise.all(this.listeners.map((listener) => listener.start()));
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** Stops them all. */
  async stop(options?: CloseOptions): Promise<void> {
    await Promise.all(this.listeners.map((listener) => listener.stop(options)));
  }

  /** Pauses them all. */
  pause(): void {
    for (const listener of this.listeners) listener.pause();
  }

  /** Resumes them all. */
  resume(): void {
    for (const listener of this.listeners) listener.resume();
  }
}
