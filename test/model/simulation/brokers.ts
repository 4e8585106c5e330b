/** The memory engine on the simulated network. It writes what its logs and coordinators store into the history. */
import { AckType } from '../../../src/protocol/ack-type.js';
import { BatchWriter, OutgoingRecord } from '../../../src/protocol/records/batch-writer.js';
import { Broker } from '../../../src/testing/memory/broker.js';
import { Cluster } from '../../../src/testing/memory/cluster.js';
import { createBrokerConfig } from '../../../src/testing/memory/config/broker-config.js';
import { Controls } from '../../../src/testing/memory/controls.js';
import { Faults } from '../../../src/testing/memory/faults.js';
import { Offsets } from '../../../src/testing/memory/groups/offsets.js';
import { Batch } from '../../../src/testing/memory/log/batch.js';
import { Log } from '../../../src/testing/memory/log/log.js';
import type { Partition } from '../../../src/testing/memory/log/partition.js';
import { Node } from '../../../src/testing/memory/network/node.js';
import { refuse } from '../../../src/testing/memory/refusal.js';
import { SharePartition, type Acquired } from '../../../src/testing/memory/share/share-partition.js';
import { Transactions } from '../../../src/testing/memory/transactions.js';
import { toSettings } from '../../../src/testing/settings.js';
import type { History, StoredRecord } from '../history.js';
import { GROUP, INPUT, TIMES, DELIVERY_LIMIT } from '../scenario/constants.js';
import { decodeBatch } from './batch-decoder.js';
import { EPOCH } from './clock.js';

export const FIRST_PORT = 9001;

const PROPERTIES = {
  'auto.create.topics.enable': false,
  'broker.session.timeout.ms': TIMES.request,
  'group.consumer.heartbeat.interval.ms': TIMES.heartbeat,
  'group.consumer.session.timeout.ms': TIMES.session,
  'group.share.heartbeat.interval.ms': TIMES.heartbeat,
  'group.share.session.timeout.ms': TIMES.session,
  'group.share.record.lock.duration.ms': TIMES.lock,
  'group.share.delivery.count.limit': DELIVERY_LIMIT,
};

export interface InputRecord {
  readonly key: string | null;
  readonly value: string;
  readonly headers: [string, string][];
}

let current: Brokers;
let clusters = 0;

export class Brokers {
  readonly cluster: Cluster;
  readonly controls: Controls;
  readonly nodes: Node[];
  /** Errors for requests that are applied all the same. */
  readonly errorsAfterWriting = new Set<{ api: string; error: string; times: number }>();

  private readonly undecided = new Map<Log, { producerId: bigint; record: StoredRecord }[]>();
  private readonly committed = new Map<Partition, bigint>();
  private readonly committedAt = new Map<Partition, number>();
  private nextProducerId = 1_000_000n;
  private isWritingInput = false;

  constructor(
    count: number,
    private readonly history: History,
  ) {
    const { properties, listeners } = toSettings({ brokers: count, brokerProperties: PROPERTIES });
    const brokers = [...properties.keys()].map((nodeId) => new Broker(nodeId, null));
    const faults = new Faults();

    for (const broker of brokers) {
      const { nodeId } = broker;
      const bound = { host: '127.0.0.1', port: FIRST_PORT + nodeId - 1 };
      broker.endpoints = [{ nodeId, listener: listeners[0]!, bound, advertised: `127.0.0.1:${bound.port}` }];
    }

    // The client keeps some state for each cluster id, which must not carry over when a seed runs again.
    this.cluster = Object.assign(new Cluster(brokers, createBrokerConfig(properties)), {
      id: `${clusters++}`,
    });
    this.controls = new Controls(this.cluster, faults);
    this.nodes = brokers.map((broker) => new Node(this.cluster, broker, faults, new Map()));
  }

  get partitions(): Partition[] {
    return [...this.cluster.topics].flatMap(({ partitions }) => partitions);
  }

  get inputs(): Partition[] {
    return this.cluster.topics.get({ name: INPUT }).partitions;
  }

  static async start(count: number, history: History): Promise<Brokers> {
    current = new Brokers(count, history);

    await Promise.all(current.nodes.map((node) => node.start()));
    return current;
  }

  async stop(): Promise<void> {
    this.cluster.timers.stop();
    await Promise.all(this.nodes.map((node) => node.stop()));
  }

  createTopic(name: string, partitions: number, configs: [string, string][] = []): void {
    const { topics } = this.cluster;
    topics.create({ name, assignment: topics.spread(partitions, this.nodes.length), configs });
  }

  addPartition(): void {
    const { topics } = this.cluster;
    if (!this.cluster.brokers.some(({ isAlive }) => isAlive)) return;

    topics.grow(topics.get({ name: INPUT }), topics.spread(1, this.nodes.length));
    this.history.add({ type: 'partition-added', topic: INPUT, partition: this.inputs.length - 1 });
  }

  /** Gives the group an offset of 0 in each partition, as if it had run before. */
  commitBeginning(): void {
    const commit = { committedOffset: 0n, committedLeaderEpoch: -1, metadata: '' };
    for (const partition of this.inputs) this.cluster.groups.offsets(GROUP).write(partition, { ...commit });
  }

  /** As Kafka does for a group without members, drops the offsets that have not been committed for `retentionMs`. */
  expireOffsets(retentionMs: number): void {
    for (const partition of this.inputs) {
      if (this.history.now - (this.committedAt.get(partition) ?? Infinity) < retentionMs) continue;

      this.cluster.groups.offsets(GROUP).delete(partition);
      this.committedAt.delete(partition);
      this.history.note(`The offset of partition ${partition.index} expires.`);
    }
  }

  /** Appends one batch, as another service would. */
  write({ log }: Partition, records: InputRecord[], transaction?: 'committed' | 'aborted'): void {
    const writer = new BatchWriter({ allocate: (size) => Buffer.alloc(size), release() {} }, 0);
    const producerId = this.nextProducerId++;

    for (const { key, value, headers } of records)
      writer.append(new OutgoingRecord(key, value, headers, EPOCH + this.history.now));
    writer.stamp({ producerId, producerEpoch: 0, baseSequence: 0, transactional: Boolean(transaction) });

    this.isWritingInput = true;
    log.append(Batch.from(writer.bytes));
    this.isWritingInput = false;

    if (transaction) log.endTransaction(producerId, 0, transaction === 'committed');
  }

  onStored(log: Log, batch: Batch): void {
    const { topic, index: partition } = this.partitions.find((it) => it.log === log)!;
    const { producerId, isTransactional, baseOffset } = batch;
    if (batch.isControl) return;

    for (const [delta, decoded] of decodeBatch(batch.bytes).entries()) {
      const place = { topic: topic.name, partition, offset: baseOffset + delta };
      const record = this.history.store({ ...place, ...decoded, isTransactional });

      if (isTransactional)
        this.undecided.set(log, [...(this.undecided.get(log) ?? []), { producerId, record }]);
    }
  }

  onMarker(log: Log, producerId: bigint, isCommit: boolean): void {
    const all = this.undecided.get(log) ?? [];
    const ended = all.filter((it) => it.producerId === producerId);

    this.undecided.set(
      log,
      all.filter((it) => !ended.includes(it)),
    );
    for (const { record } of ended) this.history.decide(record, isCommit);
  }

  /** Each topic is read by one group, so the partition tells which. */
  onOffsets(offsets: Offsets, written?: Partition): void {
    if (written) this.committedAt.set(written, this.history.now);

    for (const partition of offsets.partitions) {
      const offset = offsets.find(partition)!.committedOffset;
      if (offset === this.committed.get(partition)) continue;

      const place = { topic: partition.topic.name, partition: partition.index, offset: Number(offset) };
      this.committed.set(partition, offset);

      // A transaction's markers are written in one go, and its offsets count as stored after all of them.
      queueMicrotask(() => this.history.add({ type: 'committed', ...place }));
    }
  }

  onAcknowledged({ topic, index: partition }: Partition, batches): void {
    for (const { firstOffset, lastOffset, acknowledgeTypes: types } of batches) {
      for (let delta = 0; delta <= lastOffset - firstOffset; delta++) {
        const place = { topic: topic.name, partition, offset: Number(firstOffset) + delta };
        const type = types[delta] ?? types[0];

        if (type !== AckType.release && type !== AckType.renew)
          this.history.add({ type: 'acknowledged', ...place });
      }
    }
  }

  onAcquired({ topic, index: partition }: Partition, { ranges }: Acquired): void {
    for (const { firstOffset, lastOffset, deliveryCount } of ranges) {
      for (let offset = Number(firstOffset); offset <= lastOffset; offset++)
        this.history.add({ type: 'acquired', topic: topic.name, partition, offset, deliveryCount });
    }
  }

  onReleased({ partition: { topic, index }, start, window }, record: { isDone: boolean }): void {
    const place = { topic: topic.name, partition: index, offset: start + window.indexOf(record) };
    if (record.isDone) this.history.add({ type: 'dropped', ...place });
  }

  failAfterWriting(api: string): void {
    const fault = [...this.errorsAfterWriting].find((it) => it.api === api && it.times > 0);
    if (!fault || this.isWritingInput) return;

    fault.times--;
    refuse(fault.error as never);
  }
}

/** `observe` gets the object, the arguments and the result. */
function afterEachCall({ prototype }, method: string, observe: (self, ...args) => void): void {
  const original = prototype[method];

  prototype[method] = function (...args: unknown[]) {
    const result = original.apply(this, args);
    observe(this, ...args, result);
    return result;
  };
}

afterEachCall(Log, 'store', (log, batch) => current.onStored(log, batch));
afterEachCall(Log, 'endTransaction', (log, id, _epoch, isCommit) => current.onMarker(log, id, isCommit));
afterEachCall(Log, 'append', () => current.failAfterWriting('Produce'));
afterEachCall(Offsets, 'endTransaction', (offsets) => current.onOffsets(offsets));
afterEachCall(Transactions, 'end', () => current.failAfterWriting('EndTxn'));
afterEachCall(SharePartition, 'acknowledge', (share, _member, acks) =>
  current.onAcknowledged(share.partition, acks),
);

afterEachCall(SharePartition, 'acquire', (share, _member, _budget, acquired) =>
  current.onAcquired(share.partition, acquired),
);
afterEachCall(SharePartition, 'release', (share, record) => current.onReleased(share, record));

afterEachCall(Offsets, 'write', (offsets, partition, _commit, producerId) => {
  current.onOffsets(offsets, partition);
  current.failAfterWriting(producerId === undefined ? 'OffsetCommit' : 'TxnOffsetCommit');
});
