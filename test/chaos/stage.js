import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { AdminError, Kafka } from 'klamm';
import { EmbeddedKafka } from 'klamm/testing';
import { appendTo, recorder } from './history.js';
import { Link } from './link.js';
import { PLANTS } from './plants.js';
import { Seat } from './seat.js';
import { PATIENCE_MS, TIMEOUTS } from './timeouts.js';
import { WORKLOADS } from './workloads/index.js';

export const NODE_IDS = [1, 2, 3];
export const WRITERS = ['writer-1', 'writer-2'];
export const READERS = ['reader-1', 'reader-2'];
/** A reader that comes and goes. */
export const VISITOR = 'reader-3';

const PARTITIONS = 3;
const PAUSE_MS = 1000;
/** Writers slow down to this many records a second while the readers are further behind than a fault explains. */
const SLOW_RATE = 500;
const MAX_BACKLOG_SECONDS = 30;

const BROKER_PROPERTIES = {
  'min.insync.replicas': 2,
  'auto.create.topics.enable': false,
  'broker.session.timeout.ms': TIMEOUTS.brokerSessionMs,
  'group.consumer.session.timeout.ms': TIMEOUTS.sessionMs,
  'group.consumer.heartbeat.interval.ms': 1000,
  'group.share.session.timeout.ms': TIMEOUTS.sessionMs,
  'group.share.heartbeat.interval.ms': 1000,
  'group.share.record.lock.duration.ms': TIMEOUTS.lockMs,
  // Each fault can use up a delivery, and the broker drops a record that has none left.
  'group.share.delivery.count.limit': 10,
  // The checker reads every commit, so none may be compacted away.
  'offsets.topic.segment.bytes': 1 << 30,
};

/** All that a fault can hit: the brokers, the seats of the clients, and a link from each seat to each broker. */
export class Stage {
  links = [];
  seats = new Map();

  #pacer;
  #producer;
  #recorders = new Map();
  #sent = 0;

  constructor(options, directory, watch) {
    Object.assign(this, { options, directory, watch });
    this.topics = options.workloads.flatMap((name) => WORKLOADS[name].topics);
  }

  async open() {
    const configs = { 'message.timestamp.type': 'LogAppendTime' };

    this.cluster = await EmbeddedKafka.start({
      engine: 'apache',
      brokers: NODE_IDS.length,
      brokerProperties: BROKER_PROPERTIES,
      topics: this.topics.map((name) => ({ name, partitions: PARTITIONS, replicationFactor: 3, configs })),
    });

    this.kafka = new Kafka({
      bootstrapServers: this.cluster.bootstrapServers,
      requestTimeoutMs: TIMEOUTS.requestMs,
      logger: { debug() {}, info() {}, warn() {}, error() {} },
    });

    mkdirSync(join(this.directory, 'clients'));
    for (const name of WRITERS) await this.#addSeat(name, 'write');
    for (const name of [...READERS, VISITOR]) await this.#addSeat(name, 'read');
    this.#pacer = setInterval(() => this.#keepPace(), PAUSE_MS);
  }

  /** Does the same to several seats at once. */
  async each(names, action) {
    await Promise.all(names.map((name) => this.seats.get(name)[action]()));
  }

  setApplication(changes) {
    for (const name of [...READERS, VISITOR]) this.seats.get(name).update('application', changes);
  }

  /** Adds a record to the topic that has its workload's name, and to that workload's history. */
  async send(topic, text) {
    const id = `runner/${topic}#${this.#sent++}`;
    const file = join(this.directory, 'history', topic, 'runner.jsonl');
    const record = this.#recorders.get(topic) ?? recorder('runner', appendTo(file));

    this.#recorders.set(topic, record);
    this.#producer ??= this.kafka.producer();

    record({ type: 'sending', topic, ids: [id] });
    const key = `k${this.#sent}`;
    const { partition, offset } = await this.#producer.send({ topic, key, value: `${id} ${text}` });
    record({ type: 'acked', topic, places: [[id, partition, Number(offset)]] });

    return { id, partition, offset };
  }

  sleep(ms) {
    return setTimeout(ms, undefined, { signal: this.watch.signal });
  }

  /** Kafka keeps its own promises only while some in-sync replica of each partition lives. */
  async untilInSync() {
    const { admin } = this.kafka;

    async function areInSync() {
      const topics = await admin.describeTopics(await admin.listTopics({ includeInternal: true }));
      return topics.every(({ partitions }) => partitions.every(({ isr }) => isr.length === NODE_IDS.length));
    }

    const look = () => areInSync().catch(falseIfRefused);

    if (!(await this.watch.until(look, PATIENCE_MS)) && !this.watch.hasFailed) {
      throw new Error('The replicas did not catch up. The machine may be too busy for this --rate.');
    }
  }

  async close() {
    clearInterval(this.#pacer);
    await this.each([...this.seats.keys()], 'kill');
    for (const link of this.links) link.close();
    await this.kafka?.close({ timeoutMs: 0 });

    if (!this.cluster) return;

    try {
      for (const id of NODE_IDS)
        writeFileSync(join(this.directory, `broker-${id}.log`), await this.cluster.logOf(id));
    } finally {
      await this.cluster.stop();
    }
  }

  #keepPace() {
    const { rate } = this.options;
    const pace = this.#paceFor(this.watch.backlog > rate * MAX_BACKLOG_SECONDS ? SLOW_RATE : rate);

    for (const name of WRITERS) this.seats.get(name).update('pace', pace);
  }

  #paceFor(rate) {
    const burst = Math.ceil((rate * PAUSE_MS) / 1000 / this.options.workloads.length / WRITERS.length);
    return { burst, pauseMs: PAUSE_MS };
  }

  async #addSeat(seat, role) {
    const { directory, options } = this;
    const { workloads, seed, rate } = options;
    const ports = {};

    for (const nodeId of NODE_IDS) {
      const link = new Link(seat, nodeId, this.cluster.addressOf(nodeId));

      this.links.push(link);
      await link.open();
      ports[nodeId] = link.port;
    }

    const pace = this.#paceFor(rate);
    const omittedOptions = options.plants.flatMap((name) => PLANTS[name].omits ?? []);
    const settings = { seat, role, ports, workloads, pace, application: {}, omittedOptions, seed, directory };

    this.seats.set(seat, new Seat(settings, this.watch));
  }
}

/** A cluster that lacks a broker may refuse an admin call, or not answer it. */
export function falseIfRefused(error) {
  if (error instanceof AdminError || error.retriable) return false;
  throw error;
}
