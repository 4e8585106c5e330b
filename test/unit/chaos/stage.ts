/** One seed's cluster and clients, and what is written down about them. It reads the engine's state directly. */
import type { ErrorName } from '../../../src/protocol/error-codes.js';
import { createLifetime, settlesWithin, sleep } from '../../../src/support/async.js';
import { recorder } from '../../chaos/history.js';
import { Kafka } from '../../../src/index.js';
import { INTERNAL_LISTENER, formatAddress } from '../../../src/testing/engine.js';
import type { Fault } from '../../../src/testing/fault.js';
import type { MemoryCluster } from '../../../src/testing/memory/cluster/memory-cluster.js';
import type { Partition } from '../../../src/testing/memory/log/partition.js';
import { MemoryEngine } from '../../../src/testing/memory/memory-engine.js';
import { throwApiError } from '../../../src/testing/memory/common/api-error.js';
import { ShareGroup } from '../../../src/testing/memory/share/share-group.js';
import { toSettings } from '../../../src/testing/settings.js';
import { readPartition } from './log-reader.js';

export const BROKERS = 3;
export const REQUEST_TIMEOUT_MS = 200;
export const SESSION_TIMEOUT_MS = 400;
const HEARTBEAT_INTERVAL_MS = 60;

/** For any one wait. It has to pass on the real clock too, which the kernel and the thread pool go by. */
const PATIENCE_MS = 20_000;

const BROKER_PROPERTIES = {
  'auto.create.topics.enable': false,
  'min.insync.replicas': 2,
  'broker.session.timeout.ms': REQUEST_TIMEOUT_MS + 20,
  'group.share.delivery.count.limit': 10,
  'group.share.record.lock.duration.ms': 1000,
  ...Object.fromEntries(
    ['consumer', 'share'].flatMap((type) => [
      [`group.${type}.heartbeat.interval.ms`, HEARTBEAT_INTERVAL_MS],
      [`group.${type}.session.timeout.ms`, SESSION_TIMEOUT_MS],
      [`group.${type}.min.session.timeout.ms`, SESSION_TIMEOUT_MS],
    ]),
  ),
};

const QUICK_CLIENT = {
  requestTimeoutMs: REQUEST_TIMEOUT_MS,
  retryBackoffMs: 10,
  retryBackoffMaxMs: 80,
  reconnectBackoffMs: 10,
  reconnectBackoffMaxMs: 80,
  metadataMaxAgeMs: 400,
};

export class Stage {
  /** As the checker takes it. Its times are ticks, which put all events in one exact order. */
  readonly history = [];
  /** The faults and the clients' logs, to tell what happened when a seed fails. */
  readonly diary: string[] = [];
  /** How often each kind of fault and outcome came about. */
  readonly tally = new Map<string, number>();

  private readonly cluster: MemoryCluster;
  private readonly clients: Kafka[] = [];
  private readonly appendTimes = new WeakMap<object, number>();
  private readonly startedAt = performance.now();
  private readonly delays: { fault: Fault; landing: Promise<unknown> }[] = [];
  private readonly errorsAfterWriting = new Set<{
    api: string;
    error: ErrorName;
    times: number;
    hits: number;
  }>();
  private ticks = 0;

  private constructor(readonly engine: MemoryEngine) {
    this.cluster = engine['cluster'];
    for (const partition of this.partitions) this.timeAppends(partition);
    afterEachCall(this.cluster.transactions, 'endTransaction', () => this.onWritten('EndTxn'));
  }

  static async start(topics: readonly string[], partitions: number) {
    const options = {
      brokers: BROKERS,
      brokerProperties: BROKER_PROPERTIES,
      topics: topics.map((name) => ({ name, partitions })),
    };

    return new Stage(await MemoryEngine.start(toSettings(options)));
  }

  get faultInjector() {
    return this.engine.faultInjector;
  }

  get partitions() {
    return [...this.cluster.topics].flatMap(({ partitions }) => partitions);
  }

  /** One life of one client. */
  actor(name: string, options = {}) {
    const note = (message: string) => this.note(`${name}: ${message}`);

    const kafka = new Kafka({
      bootstrapServers: [...this.engine.addresses.get(INTERNAL_LISTENER)!.values()].map(formatAddress),
      clientId: name,
      logger: { debug: note, info: note, warn: note, error: note },
      ...QUICK_CLIENT,
      ...options,
    });

    this.clients.push(kafka);
    return { kafka, record: this.recorder(name) };
  }

  /** Writes down each offset of a group at the moment when the broker stores it. */
  watchCommits(group: string) {
    const offsets = this.cluster.groups.offsets(group);
    const record = this.recorder('coordinator');
    const known = new Map<Partition, bigint>();

    const look = () => {
      for (const partition of offsets.partitions) {
        const offset = offsets.find(partition)!.committedOffset;
        if (offset === known.get(partition)) continue;

        known.set(partition, offset);
        const place = { topic: partition.topic.name, partition: partition.index, offset: Number(offset) };
        record({ type: 'committed', group, ...place });
      }
    };

    afterEachCall(offsets, 'write', look);
    afterEachCall(offsets, 'write', (_partition, _commit, producerId) =>
      this.onWritten(producerId === undefined ? 'OffsetCommit' : 'TxnOffsetCommit'),
    );
    afterEachCall(offsets, 'endTransaction', look);
  }

  /** A share group stores no offset, so its start is written down whenever it is asked for. */
  noteShareStarts(group: string) {
    const record = this.recorder('coordinator');

    for (const partition of this.partitions) {
      const offset =
        ShareGroup.find(this.cluster, group)?.sharePartitionFor(partition)?.position.startOffset ?? -1;
      if (offset > 0)
        record({ type: 'committed', group, topic: partition.topic.name, partition: partition.index, offset });
    }
  }

  /** Like the engine's `failNext`, except that the request is applied. */
  failAfterWriting(api: string, error: ErrorName, times: number) {
    const fault = { api, error, times, hits: 0, cancel: () => this.errorsAfterWriting.delete(fault) };

    this.errorsAfterWriting.add(fault);
    return fault;
  }

  delayNext(api: string, delayMs: number, options = {}) {
    const fault = this.faultInjector.delayNext(api, delayMs, options);

    this.delays.push({ fault, landing: fault.spent.then(() => fault.hits > 0 && sleep(delayMs + 1)) });
    return fault;
  }

  /** Delays no further request, and resolves once those that are held have been applied. */
  async endDelays() {
    for (const { fault } of this.delays) fault.cancel();
    await Promise.all(this.delays.map(({ landing }) => landing));
  }

  hasMember(group: string, clientId: string) {
    const { members = [] } = this.cluster.groups.find(group) ?? {};
    const all = members instanceof Map ? [...members.values()] : [...members];

    return all.some((member) => (member.joinRequest ?? member.client ?? member).clientId === clientId);
  }

  isAlive(nodeId: number) {
    return this.cluster.brokers[nodeId - 1].isAlive;
  }

  get hasOpenTransaction() {
    return this.partitions.some(({ log }) => log.lastStableOffset < log.endOffset);
  }

  addPartition() {
    const { topics } = this.cluster;
    const [topic] = topics;

    topics.addPartitions(topic, topics.placeReplicas(1, BROKERS));
    this.timeAppends(topic.partitions.at(-1)!);
  }

  moveCoordinators(successorOf: (nodeId: number) => number) {
    const chosen = this.cluster.coordinators['brokerByKey'];
    for (const [key, { nodeId }] of chosen) chosen.set(key, this.cluster.brokers[successorOf(nodeId) - 1]);
  }

  /** As the checker takes it. */
  async readLog() {
    const log = {};

    for (const partition of this.partitions) {
      const records = await readPartition(partition, (batch) => this.appendTimes.get(batch));
      (log[partition.topic.name] ??= []).push(...records);
    }

    return log;
  }

  note(message: string) {
    this.diary.push(`${String(Math.round(performance.now() - this.startedAt)).padStart(6)} ${message}`);
  }

  count(what: string) {
    this.tally.set(what, (this.tally.get(what) ?? 0) + 1);
  }

  /** Waits for a condition, and runs `meanwhile` between looks. It gives up at once when a client has failed. */
  async until(what: string, condition: () => unknown, meanwhile?: () => unknown) {
    const patience = createLifetime();

    const poll = async () => {
      for (let pauseMs = 12; !(await condition()); pauseMs = Math.min(pauseMs * 2, 100)) {
        const crash = this.history.find(({ type }) => type === 'crashed');
        if (crash) throw new Error(`${crash.actor} failed: ${crash.message}`);

        await meanwhile?.();
        await sleep(pauseMs, patience.signal);
      }
    };

    await this.waitFor(what, poll()).finally(() => patience.abort());
  }

  async waitFor(what: string, work: Promise<unknown>) {
    const giveUpAt = process.uptime() + PATIENCE_MS / 1000;

    while (!(await settlesWithin(work, PATIENCE_MS))) {
      if (process.uptime() > giveUpAt) throw new Error(`Waited ${PATIENCE_MS} ms in vain for ${what}.`);
    }

    await work;
  }

  async stop() {
    await this.waitFor('the clients to close', Promise.all(this.clients.map(unplug))).finally(() =>
      this.engine.stop(),
    );
  }

  private onWritten(api: string) {
    const fault = [...this.errorsAfterWriting].find((it) => it.api === api && it.hits < it.times);
    if (!fault) return;

    fault.hits++;
    throwApiError(fault.error);
  }

  private recorder(actor: string) {
    return recorder(actor, (event) => {
      this.history.push({ ...event, time: this.ticks++ });
      this.note(`${actor}: ${JSON.stringify({ ...event, time: undefined, actor: undefined })}`);
    });
  }

  private timeAppends({ log }: Partition) {
    afterEachCall(log, 'append', (batch) => this.appendTimes.set(batch, this.ticks++));
    afterEachCall(log, 'append', () => this.onWritten('Produce'));
  }
}

/** Cuts a client's sockets for good before it can say goodbye, as the death of its process would. */
export function unplug(kafka: Kafka) {
  kafka.cluster.close();
  return kafka.close({ timeoutMs: 0 });
}

function afterEachCall(target: object, method: string, observe: (...args) => void) {
  const original = target[method].bind(target);

  target[method] = (...args) => {
    const result = original(...args);
    observe(...args);
    return result;
  };
}
