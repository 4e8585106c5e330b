import type { PartitionFilter } from '../../client/consumer/partition-values.js';
import type { SeekTarget } from '../../client/consumer/assignment.js';
import { toHealth } from '../../client/common/health.js';
import { checkCloseOptions, type CloseOptions } from '../../client/common/options.js';
import type { TopicPartition } from '../../client/common/topic-partition.js';
import { PauseState } from '../../client/consumer/pause-state.js';
import { closedError, ConfigError, KafkaError } from '../../support/errors.js';
import { checkOptions, required } from '../../support/options.js';
import type { Dispatcher } from '../dispatch/dispatcher.js';
import { needsRestart } from '../dispatch/problems.js';
import { CallbackOwner, withoutDeadlock } from '../callbacks/callback-scope.js';
import type { EventNotifier } from '../callbacks/events.js';
import { CallLimits } from '../limits/call-limits.js';
import { planTiers, type Tier } from '../settings/tiers.js';
import { ListenerRun } from './listener-run.js';
import { aConcurrency, type ListenerSettings } from '../settings/listener-settings.js';
import { NO_PARTIAL_PAUSE, NO_SEEKING } from '../settings/share-conflicts.js';

/** The lifecycle state of a listener. `'failed'` means that an error stopped it. */
export type ListenerState = 'stopped' | 'starting' | 'running' | 'paused' | 'stopping' | 'failed';

/** The health of one listener. It can be passed to `JSON.stringify`. */
export interface ListenerHealth {
  /** The listener's id. */
  readonly id: string;
  /** The listener's lifecycle state. */
  readonly state: ListenerState;
  /** Whether the listener is running or paused, and has no problems. Use it for a readiness probe. */
  readonly healthy: boolean;
  /**
   * False only if a restart of the process may help: the listener has failed, or hung calls hold it up. It stays true
   * during an outage. Use it for a liveness probe.
   */
  readonly live: boolean;
  /** The state of the circuit breaker, if the listener has one. */
  readonly circuitBreaker?: 'open' | 'closed';
  /** With `callTimeoutMs`, how many calls have timed out and are still running. */
  readonly abandonedCalls?: number;
  /** The errors that keep the listener from working at the moment. */
  readonly problems: readonly { readonly code: string; readonly message: string }[];
}

type Filters = PartitionFilter | readonly PartitionFilter[];

/** A registered listener, as `app.listen` returns it. Use it to start, stop, pause or check that listener alone. */
export class ListenerContainer implements AsyncDisposable {
  /** The option `id`, or a generated id. */
  readonly id: string;
  /** The id of the listener's group. Undefined for a listener without one. */
  readonly groupId: string | undefined;
  /** The option `containerGroup`. */
  readonly containerGroup: string | undefined;
  /** Whether `app.start()` starts this listener. */
  readonly autoStartup: boolean;
  /** @internal */
  readonly callbackOwner = new CallbackOwner();

  #tiers: readonly Tier[];
  readonly #notify: EventNotifier;
  readonly #limits: CallLimits;
  #run: ListenerRun | undefined;
  #starting: Promise<void> | undefined;
  /** Counts the calls of `stop`, so that a start which had to wait can tell that it was cancelled. */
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
    this.#limits = new CallLimits(settings, notify);
  }

  /** The listener's lifecycle state. */
  get state(): ListenerState {
    const run = this.#run;
    if (run?.failure) return 'failed';

    return run?.phase === 'running' && this.#pauses.isAllPaused ? 'paused' : (run?.phase ?? 'stopped');
  }

  /** How many group members the listener runs. A change takes effect at its next start. */
  get concurrency(): number {
    return this.#tiers[0]!.settings.concurrency;
  }

  set concurrency(concurrency: number) {
    checkOptions(`listener "${this.id}"`, { concurrency }, { concurrency: required(aConcurrency) });
    this.#tiers = this.#tiers.map((tier) => ({ ...tier, settings: { ...tier.settings, concurrency } }));
  }

  /**
   * Starts the listener, and resolves once every member has joined and has its start offsets. If a stop is in progress,
   * it waits for that first.
   */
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
      // `bind` and not an arrow function: a closure would capture `run`, and so keep every earlier run alive.
      this.#run = new ListenerRun(
        this.#tiers,
        this.#limits,
        this.#notify,
        this.callbackOwner,
        this.#onClientClose.bind(this),
      );
      this.#starting = this.#run.start(this.#applyPauses.bind(this));
    }

    await withoutDeadlock([this.callbackOwner], () => this.#starting);
  }

  /**
   * Lets running handler calls finish within `timeoutMs`, by default `shutdownTimeoutMs`, commits, and leaves the
   * group. If you call it from one of this listener's own handlers or hooks, it resolves at once, and the stop
   * completes later.
   */
  async stop(options: CloseOptions = {}): Promise<void> {
    checkCloseOptions('stop()', options);
    this.#stops++;

    await withoutDeadlock([this.callbackOwner], () => this.#run?.stop(options.timeoutMs));
  }

  /** @internal */
  stopAndRemove(options: CloseOptions): Promise<void> {
    this.#isRemoved = true;
    return this.stop(options);
  }

  /** Stops calling the handler for these partitions, or for all. The members stay in their group. */
  pause(partitions?: Filters): void {
    this.#setPaused(partitions, true);
  }

  /** Undoes `pause`, for all partitions unless some are named. */
  resume(partitions?: Filters): void {
    this.#setPaused(partitions, false);
  }

  /**
   * Moves the read position of a partition, of a topic, or of all assigned partitions except those of retry topics.
   * Records that were fetched and are still waiting for the handler are discarded.
   */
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

  /** The partitions that the listener's members read at the moment, including those of retry topics. */
  assignment(): TopicPartition[] {
    return (this.#run?.members ?? []).flatMap((member) => member.assignment());
  }

  /** @internal Resolves once the members have the start offsets of their current partitions. */
  async whenPositioned(signal: AbortSignal): Promise<void> {
    await Promise.all((this.#run?.members ?? []).map((member) => member.ready(signal)));
  }

  /** Returns the listener's current health. It sends no request, so a probe may call it often. */
  health(): ListenerHealth {
    const { id, state } = this;
    const { breaker, abandonedCalls } = this.#limits;
    const errors = this.#problems();
    const { healthy, problems } = toHealth(state === 'running' || state === 'paused', errors);
    const live = state !== 'failed' && !needsRestart(errors);

    return {
      id,
      state,
      healthy,
      live,
      ...(this.#tiers[0]!.settings.circuitBreaker && {
        circuitBreaker: breaker?.problem ? 'open' : 'closed',
      }),
      ...(abandonedCalls && { abandonedCalls: abandonedCalls.count }),
      problems,
    };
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

/** The listeners that have the same `containerGroup`, to be started, stopped or paused together. */
export class ContainerGroup {
  /** @internal */
  constructor(
    /** The listeners of this group. */
    readonly listeners: readonly ListenerContainer[],
  ) {}

  /** Starts all of the listeners. If one fails to start, all are stopped again. */
  async start(): Promise<void> {
    try {
      await Promise.all(this.listeners.map((listener) => listener.start()));
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** Stops all of the listeners. */
  async stop(options?: CloseOptions): Promise<void> {
    await Promise.all(this.listeners.map((listener) => listener.stop(options)));
  }

  /** Pauses all of the listeners. */
  pause(): void {
    for (const listener of this.listeners) listener.pause();
  }

  /** Resumes all of the listeners. */
  resume(): void {
    for (const listener of this.listeners) listener.resume();
  }
}
