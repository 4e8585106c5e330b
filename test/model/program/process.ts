/** One instance of the user's application, from its start to its exit or crash. */
import { Kafka, KafkaError, type ConsumerHealth, type SeekTarget } from '../../../src/index.js';
import type { ProcessEvent, TopicPartition } from '../history.js';
import { GROUP, INPUT, MAX_BATCH_ELEMENTS, OUTPUT, TIMES } from '../scenario/constants.js';
import type { Code, Seek, Step } from '../scenario/scenario.js';
import { FIRST_PORT } from '../simulation/brokers.js';
import { EPOCH } from '../simulation/clock.js';
import type { World } from './world.js';

export type Restart = Partial<Extract<Step, { do: 'restart' }>>;

/** The longest that a stop or a close may take. */
const STOP_PATIENCE_MS = 100_000;

export function ignore(): void {}

export abstract class Process {
  readonly host: string;
  readonly kafka: Kafka;
  readonly code: Code;
  isAlive = true;
  isLeaving = false;
  onCrashByRecord = ignore;

  private operations: Promise<unknown> = Promise.resolve();
  private stops = 0;
  private hasSought = false;

  /** A process that takes over from another has its `seat`, and so its static member id and transactional id. */
  constructor(
    readonly world: World,
    readonly index: number,
    readonly seat: number,
  ) {
    const { history, scenario } = world;
    const note = (message: string) => (this.isAlive ? history.note(`[${index}] log: ${message}`) : undefined);

    this.code = scenario.code ?? {};
    this.host = `10.0.${Math.floor(index / 250)}.${(index % 250) + 1}`;

    this.kafka = new Kafka({
      bootstrapServers: world.brokers.servers.map((_, at) => `${this.host}:${FIRST_PORT + at}`),
      mapAddress: () => ({ host: this.host }),
      logger: { debug: note, info: note, warn: note, error: note },
      requestTimeoutMs: TIMES.request,
      metadataMaxAgeMs: TIMES.metadata,
      maxApiVersions: scenario.hasOldTransactions ? { EndTxn: 4 } : undefined,
    });
  }

  abstract health(): ConsumerHealth;
  abstract readonly controls: { seek(target: SeekTarget): void; pause(): void; resume(): void };
  protected abstract startReading(): Promise<unknown>;
  protected abstract stopReading(how: Restart): Promise<unknown>;

  /** The code of a process that has crashed runs on for a moment, but nothing that it does counts. */
  emit(event: ProcessEvent): void {
    if (this.isAlive) this.world.history.add({ ...event, process: this.index });
  }

  sleep(ms = 0): Promise<void> {
    return this.world.clock.sleep(ms);
  }

  /** Resolves with whether it has started. A stop may come first. */
  async start(): Promise<boolean> {
    const { stops } = this;
    if (this.isLeaving) return false;

    try {
      this.emit({ type: 'starting' });
      await this.startReading();
      if (stops === this.stops) this.emit({ type: 'started' });
    } catch (error) {
      if (stops === this.stops) this.giveUp(error);
      return false;
    }

    return stops === this.stops;
  }

  restart(how: Restart): void {
    void this.inTurn(async () => {
      if (this.isLeaving) return;

      await this.stop(how);
      await this.sleep(how.ms);
      void this.start();
    });
  }

  /** As a supervisor would, starts it again. */
  giveUp(error: unknown): void {
    const { code, message } = error as KafkaError;

    this.emit({ type: 'gave-up', code, message });
    this.stops++;
    this.restart({ ms: 200 });
  }

  /** For a stop that the user's code makes by itself. */
  onOwnStop(ms: number | undefined): void {
    this.emit({ type: 'stopping', timeoutMs: 0 });
    this.stops++;
    this.restart({ ms });
  }

  leave(): Promise<unknown> {
    this.isLeaving = true;

    return this.inTurn(async () => {
      await this.stop({ via: 'application' });
      await this.expectEnd('kafka.close()', this.kafka.close());
    });
  }

  /** `culprit` is the id of the record whose call ends the process. */
  crash(culprit?: string): void {
    if (!this.isAlive) return;
    if (culprit) this.onCrashByRecord();

    this.emit({ type: 'crashed', culprit });
    this.isAlive = false;
    this.isLeaving = true;
    this.world.network.disconnect(this.host);

    // Without this, it would spend seconds on trying to commit and to leave its group.
    this.kafka.cluster.close();
    this.world.spawn(() => this.expectEnd('kafka.close()', this.kafka.close({ timeoutMs: 0 }).catch(ignore)));
  }

  /** Without a `scope` it moves one partition. A seek that is refused, as for a partition of another member, is none. */
  seek(seek: (target: SeekTarget) => void, { to, scope }: Seek, at: number, call?: number): void {
    const { inputs } = this.world.brokers;
    const partition = scope ? undefined : at % inputs.length;

    // An offset past the end would be out of range, and so reset.
    const ends = inputs.filter(({ index }) => scope || index === partition).map(({ log }) => log.endOffset);
    const place = typeof to === 'number' ? Math.min(to, ...ends) : to;
    const offset = typeof place === 'object' ? { timestamp: EPOCH + place.timestamp } : place;

    this.trySeek(() => seek({ topic: scope === 'all' ? undefined : INPUT, partition, offset }), {
      partition,
      to: place,
      call,
    });
  }

  /** The documented way past a record or a batch that cannot be read. */
  skipUnreadable({ topic, partition, offset, nextOffset = offset + 1n }): void {
    const seek = () => this.controls.seek({ topic, partition, offset: nextOffset });
    this.trySeek(seek, { partition, to: Number(nextOffset), from: Number(offset) });
  }

  protected tell(type: 'assigned' | 'revoked' | 'lost', partitions: readonly TopicPartition[]): void {
    for (const { topic, partition } of partitions) this.emit({ type, topic, partition });
  }

  protected onAssigned(
    partitions: TopicPartition[],
    { seek }: { seek: (target: SeekTarget) => void },
  ): unknown {
    if (this.code.onAssigned === 'slow') return this.sleep(150);
    if (this.code.onAssigned !== 'seeks' || this.hasSought || partitions.length === 0) return undefined;

    this.hasSought = true;
    return this.seek(seek, { to: 'beginning' }, partitions[0]!.partition);
  }

  protected onRevoked(commit: () => Promise<unknown>): unknown {
    if (this.code.onRevoked === 'slow') return this.sleep(150);
    return this.code.onRevoked && commit().catch(ignore);
  }

  /** The options that consumers and listeners have in common. */
  protected get readOptions(): Record<string, unknown> {
    const { scenario, features } = this.world;
    const { source, isStatic } = this.code;
    const isClassic = !features.isShare && scenario.options?.groupProtocol !== 'consumer';

    const sources = {
      topics: INPUT,
      // A listener with retry topics leaves its own out of a pattern that matches them.
      topicPattern: new RegExp(features.hasRetryTopics ? `^${INPUT}.*$` : `^${INPUT}$`),
      topicPartitions: [{ topic: INPUT }],
    };

    return {
      groupId: GROUP,
      [source ?? 'topics']: sources[source ?? 'topics'],
      ...(isStatic && { groupInstanceId: `seat-${this.seat}` }),
      maxBatchElements: MAX_BATCH_ELEMENTS,
      ...(isClassic && { sessionTimeoutMs: TIMES.session, heartbeatIntervalMs: TIMES.heartbeat }),
      ...(this.code.serde && { key: this.serde((key) => key, String), value: this.valueSerde }),
      ...scenario.options,
    };
  }

  protected get producerOptions(): Record<string, unknown> {
    return {
      ...this.world.scenario.producer,
      ...(this.code.serde && { key: this.serde((key) => key, String) }),
    };
  }

  protected get valueSerde() {
    const write = (value: string) => {
      if (value.includes('unserializable')) throw new Error('The value cannot be written.');
      return value;
    };

    return this.serde(write, (bytes, { topic }) => {
      const { id, trait, serdeOutages = 0 } = this.world.plan(String(bytes));

      if (topic !== INPUT && topic !== OUTPUT) throw new Error(`There is no schema for ${topic}.`);
      if (this.world.count(`outage ${id}`) < serdeOutages)
        throw new KafkaError('REGISTRY_DOWN', 'The schema registry is down.', { retriable: true });
      if (trait === 'undecodable') throw new Error('The value cannot be read.');
      return id;
    });
  }

  private serde(write: (value: string) => unknown, read: (bytes: Buffer, context) => unknown) {
    const paced = (work) =>
      this.code.serde === 'async' ? (...args) => this.sleep(1).then(() => work(...args)) : work;

    return { serialize: paced(write), deserialize: paced(read) };
  }

  private trySeek(seek: () => void, fields: Omit<Extract<ProcessEvent, { type: 'seek' }>, 'type'>): void {
    try {
      seek();
      this.emit({ type: 'seek', ...fields });
    } catch (error) {
      if (!(error instanceof KafkaError)) throw error;
    }
  }

  private async stop(how: Restart): Promise<void> {
    this.stops++;
    await this.expectEnd('A stop', this.stopReading(how));
  }

  private async expectEnd(what: string, work: Promise<unknown>): Promise<void> {
    if (await this.world.clock.within(STOP_PATIENCE_MS, work)) await work;
    else if (this.isAlive) this.world.history.add({ type: 'hung', what: `${what} of process ${this.index}` });
  }

  private inTurn(operation: () => Promise<void>): Promise<unknown> {
    this.world.spawn(() => (this.operations = this.operations.then(() => this.isAlive && operation())));
    return this.operations;
  }
}
