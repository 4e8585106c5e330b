import { Kafka } from '../client/kafka.js';
import { checkCloseOptions, type CallOptions, type CloseOptions } from '../client/common/options.js';
import type { RawData } from '../client/producer/types.js';
import { closedError, ConfigError } from '../support/errors.js';
import { abortable, createLifetime, ignore, settlesWithin } from '../support/async.js';
import { typeOf } from '../support/options.js';
import { checkApplicationOptions, type ApplicationOptions } from './application-options.js';
import type { AnyRetryOptions } from './options/retry-options.js';
import { ContainerGroup, type ListenerContainer, type ListenerHealth } from './container/container.js';
import type { BatchHandler, RecordHandler } from './callbacks/context.js';
import { declareTopics } from './declared-topics.js';
import { declarationsOf } from './decorators/declarations.js';
import { withoutDeadlock } from './callbacks/callback-scope.js';
import { ListenerEvents, type ListenerEvent, type ListenerEventType } from './callbacks/events.js';
import type { BatchOptions, ListenerOptions } from './options/listener-options.js';
import { ListenerRegistry } from './listener-registry.js';
import type { ReplyingTemplate, ReplyingTemplateOptions } from './replies/replying-template.js';
import type { AnyHandler, AnyListenerOptions, ListenerDeclaration } from './settings/listener-settings.js';
import { onShutdownSignal } from './signals.js';
import { openStream, type StreamOptions } from './streams/open-stream.js';
import type { Stream } from './streams/stream.js';
import { RoutingTemplate, type Route } from './templates/routing-template.js';
import type { Template, TemplateOptions } from './templates/template.js';
import { TemplateRegistry } from './template-registry.js';

/** The result of `app.health()`. It can be passed to `JSON.stringify`. */
export interface ApplicationHealth {
  /** Whether the application has started, and every listener is either healthy or was stopped on purpose. */
  readonly healthy: boolean;
  /** Whether every listener is live. It stays true during an outage, so use it for a liveness probe. */
  readonly live: boolean;
  /** The health of each listener. */
  readonly listeners: readonly ListenerHealth[];
}

const DEFAULT_FLUSH_TIMEOUT_MS = 30_000;

/** The state of the application from one `start()` to the following `stop()`. */
interface Lifecycle {
  readonly lifetime: AbortController;
  started: Promise<void>;
  phase: 'creating-topics' | 'joining' | 'running';
}

/**
 * Registers listeners, starts and stops them together, and reports their health. It also creates templates and streams.
 *
 * @example
 * ```ts
 * const app = new KafkaApplication(kafka, { gracefulShutdown: true });
 *
 * app.listen({ id: 'billing', topics: 'orders' }, (value) => console.log(value));
 * await app.start();
 * ```
 */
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

    checkApplicationOptions(kafka, options);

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

  /**
   * Registers a batch listener, whose handler receives an array of values.
   *
   * @example
   * ```ts
   * app.listen({ id: 'archive', topics: 'orders', batch: { maxSize: 100, maxWaitMs: 500 } }, async (values) => {
   *   await store(values);
   * });
   * ```
   */
  listen<Key = string, Value = string, Errors extends readonly unknown[] = readonly unknown[]>(
    options: ListenerOptions<Key, Value, AnyRetryOptions<Errors>> & { batch: true | BatchOptions },
    handler: BatchHandler<Key, Value>,
  ): ListenerContainer;

  /**
   * Registers a listener, whose handler is called once for each record. If the application is already running, the
   * listener starts immediately; await its `start()` to know when it has joined its group.
   *
   * @example
   * ```ts
   * app.listen({ id: 'billing', topics: 'orders', value: serdes.json<Order>() }, async (order, { record }) => {
   *   await bill(order, record.key);
   * });
   * ```
   */
  listen<Key = string, Value = string, Errors extends readonly unknown[] = readonly unknown[]>(
    options: ListenerOptions<Key, Value, AnyRetryOptions<Errors>> & { batch?: false },
    handler: RecordHandler<Key, Value>,
  ): ListenerContainer;

  listen(options: object, handler: AnyHandler): ListenerContainer {
    const { id } = (options ?? {}) as AnyListenerOptions;
    const owner = typeof id === 'string' ? `listener "${id}"` : 'app.listen()';

    return this.#add([{ owner, options, handler }])[0]!;
  }

  /**
   * Registers the listeners that these objects declare with decorators. If any declaration is invalid, it throws and
   * registers none of them.
   *
   * @example
   * ```ts
   * class Billing {
   *   @KafkaListener({ id: 'billing', topics: 'orders' })
   *   async onOrder(order: string | null) {
   *     await bill(order);
   *   }
   * }
   *
   * app.register(new Billing());
   * ```
   */
  register(...instances: object[]): ListenerContainer[] {
    return this.#add(instances.flatMap(declarationsOf));
  }

  /**
   * Creates the declared topics, starts the listeners, and resolves once they have joined their groups. If one listener
   * fails to start, all are stopped and the promise rejects.
   *
   * Aborting `signal` only stops waiting. To cancel the startup itself, call `stop()`.
   *
   * @example
   * ```ts
   * await app.start({ signal: AbortSignal.timeout(60_000) });
   * ```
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
   * Stops all listeners. Running handler calls get `timeoutMs` to finish (by default, each listener's
   * `shutdownTimeoutMs`). The listeners then commit and leave their groups, and the templates are flushed.
   *
   * When called from one of the application's own handlers or hooks, it resolves immediately to avoid a deadlock. The
   * stop then completes after that handler or hook has returned.
   *
   * @example
   * ```ts
   * await app.stop({ timeoutMs: 10_000 });
   * await kafka.close();
   * ```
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

  /** Returns the listener with this id. Throws if there is none. */
  listener(id: string): ListenerContainer {
    return this.#registry.get(id);
  }

  /** Returns all listeners, in the order of registration. */
  listeners(): ListenerContainer[] {
    return this.#registry.all();
  }

  /** Returns the currently registered listeners whose `containerGroup` option is `name`. Throws if there are none. */
  containerGroup(name: string): ContainerGroup {
    return this.#registry.group(name);
  }

  /** Stops a listener and unregisters it. Its id can be reused immediately. */
  async remove(id: string, options: CloseOptions = {}): Promise<void> {
    checkCloseOptions('app.remove()', options);

    const listener = this.listener(id);
    await withoutDeadlock([listener.callbackOwner], () => this.#registry.remove(listener, options));
  }

  /** Subscribes to an event of all listeners. Returns a function that unsubscribes. */
  on<Type extends ListenerEventType>(
    type: Type,
    subscriber: (event: ListenerEvent<Type>) => unknown,
  ): () => void {
    return this.#events.on(type, subscriber);
  }

  /**
   * Returns the health of the application and of each listener. It sends no request, so a readiness probe can call it
   * often.
   *
   * @example
   * ```ts
   * const health = app.health();
   * response.writeHead(health.healthy ? 200 : 503).end(JSON.stringify(health));
   * ```
   */
  health(): ApplicationHealth {
    const listeners = this.listeners().map((listener) => listener.health());
    const isRunning = this.#lifecycle?.phase === 'running' && !this.#kafka.cluster.signal.aborted;
    const healthy = isRunning && listeners.every((it) => it.healthy || isStoppedOnPurpose(it));

    return { healthy, live: listeners.every((it) => it.live), listeners };
  }

  /**
   * Returns a template for sending records. `stop()` flushes it.
   *
   * Without options, every call returns the same template. With options, every call creates a new one, so keep and
   * reuse it.
   *
   * @example
   * ```ts
   * const orders = app.template({ defaultTopic: 'orders', value: serdes.json<Order>() });
   * await orders.send({ key: 'customer-7', value: order });
   * ```
   */
  template<Key = RawData, Value = RawData>(options?: TemplateOptions<Key, Value>): Template<Key, Value> {
    return this.#templates.template(options);
  }

  /** Creates a template that sends each record through the first route whose pattern matches the record's topic. */
  routingTemplate(routes: Iterable<Route>): RoutingTemplate {
    return new RoutingTemplate(routes);
  }

  /**
   * Creates a template that sends requests and waits for their replies. `stop()` rejects the requests that are still
   * pending.
   */
  replyingTemplate<Key = RawData, Value = RawData, Reply = string, ReplyKey = Buffer>(
    options: ReplyingTemplateOptions<Key, Value, Reply, ReplyKey>,
  ): ReplyingTemplate<Key, Value, Reply, ReplyKey> {
    return this.#templates.replyingTemplate(options);
  }

  /**
   * Creates a stateless stream that reads these topics. The first call of `to()` registers it as a listener.
   *
   * @example
   * ```ts
   * app
   *   .stream('orders', { value: serdes.json<Order>(), guarantee: 'exactly-once' })
   *   .filter((order) => order !== null && order.total > 1000)
   *   .to('large-orders');
   * ```
   */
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

    // A failure to start is reported in the log, as an event and in `health()`.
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
