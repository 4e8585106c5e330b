/** An application with one listener or pipeline. */
import { deadLetter, KafkaApplication, type ListenerContainer } from '../../../src/index.js';
import { CONTROL, GROUP, INPUT, OUTPUT, TIMES } from '../scenario/constants.js';
import { UserError, type Sender } from './call.js';
import { circuitBreakerOf, retryOf } from './failure-options.js';
import { handle } from './handler.js';
import { Process, type Restart } from './process.js';
import { placeOf, type RecordLike, type World } from './world.js';

const ONLY_ON_LISTENERS = [
  'id',
  'topics',
  'topicPattern',
  'topicPartitions',
  'batch',
  'dltHandler',
  'sendTo',
  'guarantee',
];

export class ListenerProcess extends Process {
  readonly controls: ListenerContainer;

  private readonly app: KafkaApplication;
  private ownTemplate: Sender | undefined;
  /** What the handler of a second listener is to do. */
  private readonly commands: (() => Promise<void>)[] = [];

  constructor(world: World, index: number, seat: number) {
    super(world, index, seat);

    const { scenario } = world;
    const hasController = scenario.steps?.some(
      (step) => step.do === 'restart' && step.via === 'other-handler',
    );

    // The application's defaults would hold for the second listener too.
    const defaults = hasController && this.code.defaults === 'application' ? undefined : this.code.defaults;
    const all = Object.entries(this.listenerOptions).filter(([, value]) => value !== undefined);
    const isOwn = ([name]: [string, unknown]) => !defaults || ONLY_ON_LISTENERS.includes(name);
    const shared = Object.fromEntries(all.filter((option) => !isOwn(option)));
    const own = Object.fromEntries(all.filter(isOwn));

    this.app = new KafkaApplication(this.kafka, {
      ...(defaults === 'containerFactory' ? { containerFactories: { shared } } : { listener: shared }),
      ...(scenario.sharesProducerOptions && { producer: scenario.producer }),
    });

    if (defaults === 'containerFactory') own.containerFactory = 'shared';
    this.controls = scenario.kind === 'pipeline' ? this.addPipeline(own) : this.addListener(own);
    this.followEvents();

    if (hasController) this.addController();
  }

  get template(): Sender {
    return (this.ownTemplate ??= this.app.template(this.producerOptions));
  }

  health() {
    return this.controls.health();
  }

  protected async startReading(): Promise<void> {
    await Promise.all([this.app.start(), this.controls.start()]);
  }

  protected async stopReading({ via, timeoutMs }: Restart): Promise<void> {
    const { app, controls, commands } = this;
    const target = via === 'application' ? app : via === 'group' ? app.containerGroup('all') : controls;

    const stop = async () => {
      this.emit({ type: 'stopping', timeoutMs });
      await target.stop({ timeoutMs });
      this.emit({ type: 'stopped' });
    };

    if (via !== 'other-handler' || app.listener(CONTROL).state !== 'running') return stop();

    const { brokers } = this.world;
    const command = { key: null, value: String(this.index), headers: [] };

    return new Promise((resolve, reject) => {
      commands.push(() => stop().then(resolve, reject));
      brokers.write(brokers.cluster.topics.partition({ name: CONTROL }, 0), [command]);
    });
  }

  private get listenerOptions(): Record<string, unknown> {
    const { code, world } = this;
    const { options = {}, kind } = world.scenario;
    const { isShare, isTransactional } = world.features;
    const given = typeof options.transactional === 'object' ? options.transactional : {};

    const sendTo = {
      name: OUTPUT,
      function: () => OUTPUT,
      reply: code.recover ? true : OUTPUT,
      object: { topic: OUTPUT, copyHeaders: ['padding'] },
      'object-of-functions': {
        topic: () => OUTPUT,
        copyHeaders: () => false,
        value: code.serde && this.valueSerde,
      },
    };

    return {
      id: GROUP,
      containerGroup: 'all',
      shutdownTimeoutMs: TIMES.shutdown,
      ...this.readOptions,
      retry: retryOf(this),
      circuitBreaker: circuitBreakerOf(this),
      recover: this.recover,
      sendTo: code.sendTo && sendTo[code.sendTo],
      interceptors: code.interceptor && [this.intercept],
      errorHandler: code.errorHandler && this.handleError,
      dltHandler: code.hasDltHandler && ((_value, { record }) => this.done([record])),
      filter: code.filter && kind === 'listener' ? (_value, { record }) => this.filter(record) : undefined,
      ...(isTransactional && {
        transactional: {
          ...this.producerOptions,
          transactionTimeoutMs: TIMES.transaction,
          ...('transactionalIdPrefix' in given && { transactionalIdPrefix: `tx-${this.seat}-` }),
        },
      }),
      ...(!isShare && {
        onPartitionsAssigned:
          code.onAssigned && ((partitions, member) => this.onAssigned(partitions, member)),
        onPartitionsRevoked: code.onRevoked && ((_partitions, { commit }) => this.onRevoked(commit)),
        onPartitionsLost: code.onRevoked && ((_partitions, { commit }) => this.onRevoked(commit)),
      }),
    };
  }

  private get recover(): unknown {
    const { recover, deadLetter: options } = this.code;
    if (recover === 'deadLetter') return deadLetter(options);
    if (recover !== 'function' && recover !== 'flaky-function') return recover;

    return async (record: RecordLike) => {
      const tries = this.world.count(`recovery ${this.world.planOf(record).id}`);

      await this.sleep(10);
      if (recover === 'flaky-function' && tries === 0) throw new UserError('The recovery did not work.');
      this.emit({ type: 'recovered', ...placeOf(record) });
      this.done([record]);
    };
  }

  private get intercept() {
    return async (context, next: () => Promise<unknown>) => {
      const records = context.records ?? [context.record];
      const isSkipped = this.world.planOf(records[0]).trait === 'intercepted';

      if (isSkipped) return this.done(records);
      if (this.code.interceptor === 'awaits') return next();

      void next();
      return this.sleep(10);
    };
  }

  private get handleError() {
    return (error: unknown, { records }: { records: RecordLike[] }) => {
      if (this.code.errorHandler === 'rethrows') throw error;

      for (const record of records) this.emit({ type: 'error-handled', ...placeOf(record) });
      this.done(records);
    };
  }

  private filter(record: RecordLike): boolean | Promise<boolean> {
    const isKept = this.world.planOf(record).trait !== 'filtered';

    this.emit({ type: 'filtered', ...placeOf(record), isKept });
    return this.code.filter === 'async' ? this.sleep(1).then(() => isKept) : isKept;
  }

  private done(records: readonly RecordLike[]): void {
    for (const record of records) this.emit({ type: 'done', ...placeOf(record) });
  }

  private addListener(options: object): ListenerContainer {
    const { isBatch, hasResults } = this.world.features;

    return this.app.listen(options as never, (_value, context) => {
      const results = handle(this, isBatch ? context.records : [context.record], context);
      const pick = (all: unknown[]) => (!hasResults ? undefined : isBatch ? all : all[0]);

      return results instanceof Promise ? results.then(pick) : pick(results);
    });
  }

  private addPipeline({ topics, topicPattern, ...options }: Record<string, unknown>): ListenerContainer {
    const toOutputs = ([value]: unknown[]) => (value === undefined ? [] : [{ value }]);

    const isKept = (record: RecordLike) => {
      if (this.world.planOf(record).trait !== 'filtered') return true;

      this.done([record]);
      return false;
    };

    return this.app
      .stream((topics ?? topicPattern) as string, options)
      .filter((_value, { source }) => isKept(source))
      .flatMap((_value, { source }) => {
        const results = handle(this, [source]);
        return results instanceof Promise ? results.then(toOutputs) : toOutputs(results);
      })
      .to(OUTPUT);
  }

  private addController(): void {
    const topicPartitions = [{ topic: CONTROL, offset: 'beginning' as const }];

    this.app.listen({ id: CONTROL, idIsGroup: false, topicPartitions }, (index) =>
      index === String(this.index) ? this.commands.shift()?.() : undefined,
    );
  }

  private followEvents(): void {
    const on = (type, subscriber) =>
      this.app.on(type, (event) => event.listenerId === GROUP && subscriber(event));

    on('assigned', ({ partitions }) => this.tell('assigned', partitions));
    on('revoked', ({ partitions, isLost }) => this.tell(isLost ? 'lost' : 'revoked', partitions));
    on('circuitBreaker', ({ state }) => {
      const { healthy, live } = this.health();
      this.emit({ type: 'circuit', isOpen: state === 'open', healthy, live });
    });

    on('stopped', ({ error }) => error && this.giveUp(error));

    on('error', ({ error }) => {
      if (error.topic === INPUT && error.name === 'UnreadableRecordError') this.skipUnreadable(error);
    });
  }
}
