import { checkNewTopics, type NewTopic } from '../client/admin/topics.js';
import { Kafka } from '../client/kafka.js';
import { checkCloseOptions, type CallOptions, type CloseOptions } from '../client/common/options.js';
import { toProducerSettings } from '../client/producer/options.js';
import type { RawData } from '../client/producer/types.js';
import { closedError, ConfigError } from '../support/errors.js';
import { abortable, createLifetime, ignore, settlesWithin } from '../support/async.js';
import { aBoolean, anArray, anObject, checkOptions, rule, typeOf, type Rules } from '../support/options.js';
import { ContainerGroup, type ListenerContainer, type ListenerHealth } from './container/container.js';
import type { BatchHandler, RecordHandler } from './callbacks/context.js';
import { declareTopics } from './declared-topics.js';
import { declarationsOf } from './decorators/declarations.js';
import { withoutDeadlock } from './callbacks/callback-scope.js';
import { ListenerEvents, type ListenerEvent, type ListenerEventType } from './callbacks/events.js';
import type {
  BatchOptions,
  ContainerFactory,
  ListenerDefaults,
  ListenerOptions,
  ProducerDefaults,
} from './options/listener-options.js';
import { ListenerRegistry } from './listener-registry.js';
import type { ReplyingTemplate, ReplyingTemplateOptions } from './replies/replying-template.js';
import {
  DEFAULTS_RULES,
  PRODUCER_DEFAULTS_RULES,
  type AnyHandler,
  type AnyOptions,
  type ListenerDeclaration,
} from './settings/listener-settings.js';
import { onShutdownSignal } from './signals.js';
import { openStream, type StreamOptions } from './streams/open-stream.js';
import type { Stream } from './streams/stream.js';
import { RoutingTemplate, type Route } from './templates/routing-template.js';
import type { Template, TemplateOptions } from './templates/template.js';
import { TemplateRegistry } from './template-registry.js';

/** The options of `new KafkaApplication()`. */
export interface ApplicationOptions {
  /** Created at the start. One that exists gains partitions if it has too few, and is otherwise left alone. */
  topics?: readonly NewTopic[];
  /** Defaults for every listener. */
  listener?: ListenerDefaults;
  /** Defaults for all that the application sends: templates, transactions, results, retries and dead letters. */
  producer?: ProducerDefaults;
  /** Further sets of defaults, which a listener picks by `containerFactory`. */
  containerFactories?: Readonly<Record<string, ContainerFactory>>;
  /** Whether SIGTERM and SIGINT stop the application and close its clients. The default is false. */
  gracefulShutdown?: boolean;
}

/** How an application is doing. It can be given to `JSON.stringify`. */
export interface ApplicationHealth {
  /** Whether it has started, and every listener is healthy or was stopped on purpose. */
  readonly healthy: boolean;
  /** The health of each listener. */
  readonly listeners: readonly ListenerHealth[];
}

const RULES: Rules<ApplicationOptions> = {
  topics: anArray,
  listener: anObject,
  producer: anObject,
  containerFactories: anObject,
  gracefulShutdown: aBoolean,
};

const FACTORY_RULES = { ...DEFAULTS_RULES, kafka: rule('a Kafka', (value) => value instanceof Kafka) };

const DEFAULT_FLUSH_TIMEOUT_MS = 30_000;

/** An application from one start to the stop that follows. */
interface Lifecycle {
  readonly lifetime: AbortController;
  started: Promise<void>;
  phase: 'creating-topics' | 'joining' | 'running';
}

/** Runs listeners: it registers them, starts and stops them together, and tells how they are doing. */
export class KafkaApplication implements AsyncDisposable {
  readonly #kafka: Kafka;
  readonly #options: ApplicationOptions;
  readonly #events: ListenerEvents;
  readonly #registry: ListenerRegistry;
  readonly #templates: TemplateRegistry;
  #lifecycle: Lifecycle | undefined;

  constructor(kafka: Kafka, options: ApplicationOptions = {}) {
    if (!(kafka instanceof Kafka))
      throw new ConfigError(`new KafkaApplication() takes a Kafka first, but got ${typeOf(kafka)}.`);

    checkOptions('new KafkaApplication()', options, RULES);
    checkNewTopics('new KafkaApplication()', options.topics ?? []);
    checkOptions('the listener defaults', options.listener ?? {}, DEFAULTS_RULES);
    checkOptions('the producer defaults', options.producer ?? {}, PRODUCER_DEFAULTS_RULES);

    // Producers are made when they are first needed, which is too late to hear that their options conflict.
    toProducerSettings(kafka.cluster.settings, options.producer ?? {});

    for (const [name, factory] of Object.entries(options.containerFactories ?? {})) {
      checkOptions(`the container factory "${name}"`, factory, FACTORY_RULES);
    }

    this.#kafka = kafka;
    this.#options = options;
    this.#events = new ListenerEvents(kafka.cluster.log);
    this.#templates = new TemplateRegistry(kafka, options.producer ?? {});
    this.#registry = new ListenerRegistry({
      kafka,
      events: this.#events,
      defaults: options.listener ?? {},
      producer: options.producer ?? {},
      factories: options.containerFactories ?? {},
    });
  }

  /** Registers a listener for batches. */
  listen<Key = string, Value = string>(
    options: ListenerOptions<Key, Value> & { batch: true | BatchOptions },
    handler: BatchHandler<Key, Value>,
  ): ListenerContainer;

  /** Registers a listener. If the application is running, it starts at once; await its `start()` to know when. */
  listen<Key = string, Value = string>(
    options: ListenerOptions<Key, Value> & { batch?: false },
    handler: RecordHandler<Key, Value>,
  ): ListenerContainer;

  listen(options: object, handler: AnyHandler): ListenerContainer {
    const { id } = (options ?? {}) as AnyOptions;
    const owner = typeof id === 'string' ? `listener "${id}"` : 'app.listen()';

    return this.#add([{ owner, options, handler }])[0]!;
  }

  /** Registers the listeners that these objects declare with decorators: all of them, or on a mistake none. */
  register(...instances: object[]): ListenerContainer[] {
    return this.#add(instances.flatMap(declarationsOf));
  }

  /**
   * Creates the declared topics, and resolves once the listeners have joined. If one cannot, all are stopped.
   * `signal` ends only the wait; `stop` ends the start.
   */
  start(options?: CallOptions): Promise<void> {
    if (!this.#lifecycle) {
      this.#lifecycle = { lifetime: createLifetime(), started: Promise.resolve(), phase: 'creating-topics' };
      this.#lifecycle.started = this.#runStartup(this.#lifecycle);
    }

    const { started } = this.#lifecycle;
    const owners =
      this.#lifecycle.phase === 'running' ? [] : this.listeners().map(({ callbackOwner }) => callbackOwner);

    return withoutDeadlock(owners, () => abortable(started, options?.signal));
  }

  /**
   * Lets running calls finish within `timeoutMs`, by default each listener's `shutdownTimeoutMs`, commits, leaves the
   * groups and flushes the templates. Called from one of its own handlers or hooks, it resolves at once, and the stop
   * ends after that has returned.
   */
  async stop(options: CloseOptions = {}): Promise<void> {
    checkCloseOptions('app.stop()', options);

    const listeners = this.#registry.allIncludingRemoved();
    const deadline = options.timeoutMs === undefined ? undefined : performance.now() + options.timeoutMs;

    this.#lifecycle?.lifetime.abort(closedError('application'));
    this.#lifecycle = undefined;

    await withoutDeadlock(
      listeners.map(({ callbackOwner }) => callbackOwner),
      async () => {
        await new ContainerGroup(listeners).stop(options);

        const flushTimeoutMs =
          deadline === undefined ? DEFAULT_FLUSH_TIMEOUT_MS : deadline - performance.now();
        await settlesWithin(this.#templates.flushAndStopReading(), flushTimeoutMs);
      },
    );
  }

  /** The listener with this id. */
  listener(id: string): ListenerContainer {
    return this.#registry.get(id);
  }

  /** In the order of their registration. */
  listeners(): ListenerContainer[] {
    return this.#registry.all();
  }

  /** The listeners that have this `containerGroup` now. */
  containerGroup(name: string): ContainerGroup {
    return this.#registry.group(name);
  }

  /** Stops a listener for good. Its id is free at once. */
  async remove(id: string, options: CloseOptions = {}): Promise<void> {
    checkCloseOptions('app.remove()', options);

    const listener = this.listener(id);
    await withoutDeadlock([listener.callbackOwner], () => this.#registry.remove(listener, options));
  }

  /** Subscribes to an event of all listeners. Returns the way to unsubscribe. */
  on<Type extends ListenerEventType>(
    type: Type,
    subscriber: (event: ListenerEvent<Type>) => unknown,
  ): () => void {
    return this.#events.on(type, subscriber);
  }

  /** For a readiness probe. It makes no request. */
  health(): ApplicationHealth {
    const listeners = this.listeners().map((listener) => listener.health());
    const isRunning = this.#lifecycle?.phase === 'running' && !this.#kafka.cluster.signal.aborted;

    return { healthy: isRunning && listeners.every((it) => it.healthy || isStoppedOnPurpose(it)), listeners };
  }

  /** Sends records, and is flushed by `stop`. Without options it is always the same one; with them, keep the one you get. */
  template<Key = RawData, Value = RawData>(options?: TemplateOptions<Key, Value>): Template<Key, Value> {
    return this.#templates.template(options);
  }

  /** Sends each record with the first template whose pattern matches its topic. */
  routingTemplate(routes: Iterable<Route>): RoutingTemplate {
    return new RoutingTemplate(routes);
  }

  /** Sends requests and waits for their replies. `stop` rejects those that are still open. */
  replyingTemplate<Key = RawData, Value = RawData, Reply = string, ReplyKey = Buffer>(
    options: ReplyingTemplateOptions<Key, Value, Reply, ReplyKey>,
  ): ReplyingTemplate<Key, Value, Reply, ReplyKey> {
    return this.#templates.replyingTemplate(options);
  }

  /** Begins a stateless pipeline from these topics. Its first `to` registers it as a listener. */
  stream<Key = string, Value = string>(
    topics: string | readonly string[] | RegExp,
    options: StreamOptions<Key, Value> = {},
  ): Stream<Key | null, Value | null> {
    const register = (declaration: ListenerDeclaration): ListenerContainer => this.#add([declaration])[0]!;
    const host = { defaults: this.#options.listener ?? {}, register };

    return openStream(host, topics, options as StreamOptions<unknown, unknown>) as Stream<
      Key | null,
      Value | null
    >;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  #add(declarations: readonly ListenerDeclaration[]): ListenerContainer[] {
    const added = this.#registry.add(declarations);
    const isAlreadyStarted = this.#lifecycle !== undefined && this.#lifecycle.phase !== 'creating-topics';

    // A failure shows in the log, as an event and in `health`.
    for (const listener of added)
      if (isAlreadyStarted && listener.autoStartup) listener.start().catch(ignore);
    return added;
  }

  async #runStartup(lifecycle: Lifecycle): Promise<void> {
    const { signal } = lifecycle.lifetime;
    const { gracefulShutdown, topics = [] } = this.#options;

    if (gracefulShutdown) {
      const stopListening = onShutdownSignal(() => this.#shutDown());
      signal.addEventListener('abort', stopListening);
    }

    try {
      await declareTopics(this.#kafka.admin, topics, signal);
      signal.throwIfAborted();

      lifecycle.phase = 'joining';
      await Promise.all(
        this.listeners().flatMap((listener) => (listener.autoStartup ? [listener.start()] : [])),
      );
      lifecycle.phase = 'running';
    } catch (error) {
      if (signal.aborted) return;

      await this.stop();
      throw error;
    }
  }

  async #shutDown(): Promise<void> {
    const otherClients = Object.values(this.#options.containerFactories ?? {}).flatMap(
      ({ kafka }) => kafka ?? [],
    );

    await this.stop();
    await Promise.allSettled(
      [this.#kafka, ...otherClients].map((kafka) => kafka.close({ timeoutMs: DEFAULT_FLUSH_TIMEOUT_MS })),
    );
  }
}

function isStoppedOnPurpose({ state, problems }: ListenerHealth): boolean {
  return (state === 'stopped' || state === 'stopping') && problems.length === 0;
}
