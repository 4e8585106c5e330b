/** The memory engine on the simulated network. It writes what its logs and coordinators store into the history. */
import { AckType } from '../../../src/protocol/ack-type.js';
import { BatchWriter, OutgoingRecord } from '../../../src/protocol/records/batch-writer.js';
import { MemoryBroker } from '../../../src/testing/memory/cluster/memory-broker.js';
import { MemoryCluster } from '../../../src/testing/memory/cluster/memory-cluster.js';
import { createBrokerConfig } from '../../../src/testing/memory/config/broker-config.js';
import { FaultInjector } from '../../../src/testing/memory/fault-injector.js';
import { PendingFaults } from '../../../src/testing/memory/network/pending-faults.js';
import { OffsetStore } from '../../../src/testing/memory/groups/offset-store.js';
import { LogBatch } from '../../../src/testing/memory/log/log-batch.js';
import { PartitionLog } from '../../../src/testing/memory/log/partition-log.js';
import type { Partition } from '../../../src/testing/memory/log/partition.js';
import { BrokerServer } from '../../../src/testing/memory/network/broker-server.js';
import { throwApiError } from '../../../src/testing/memory/common/api-error.js';
import { SharePartition, type AcquiredRecords } from '../../../src/testing/memory/share/share-partition.js';
import { TransactionCoordinator } from '../../../src/testing/memory/transactions/transaction-coordinator.js';
import { toSettings } from '../../../src/testing/settings.js';
import type { History, StoredRecord } from '../history.js';
import { GROUP, INPUT, TIMES, DELIVERY_LIMIT } from '../scenario/constants.js';
import type { Scenario } from '../scenario/scenario.js';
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

/** The second has room for the partition count and a few finished ranges. */
const METADATA_BYTES = { refused: 0, limited: 64 };

export interface InputRecord {
  readonly key: string | null;
  readonly value: string;
  readonly headers: [string, string][];
}

let current: Brokers;
let clusters = 0;

export class Brokers {
  readonly cluster: MemoryCluster;
  readonly faultInjector: FaultInjector;
  readonly servers: BrokerServer[];
  /** Errors for requests that are applied all the same. */
  readonly errorsAfterWriting = new Set<{ api: string; error: string; times: number }>();

  private readonly undecided = new Map<PartitionLog, { producerId: bigint; record: StoredRecord }[]>();
  private readonly committed = new Map<Partition, bigint>();
  private readonly committedAt = new Map<Partition, number>();
  private nextProducerId = 1_000_000n;
  private isWritingInput = false;

  constructor(
    count: number,
    private readonly history: History,
    private readonly commitMetadata: Scenario['commitMetadata'],
  ) {
    const brokerProperties = {
      ...PROPERTIES,
      'offset.metadata.max.bytes': METADATA_BYTES[commitMetadata!] ?? 4096,
    };
    const { properties, listeners } = toSettings({ brokers: count, brokerProperties });
    const brokers = [...properties.keys()].map((nodeId) => new MemoryBroker(nodeId, null));
    const faults = new PendingFaults();

    for (const broker of brokers) {
      const { nodeId } = broker;
      const bound = { host: '127.0.0.1', port: FIRST_PORT + nodeId - 1 };
      broker.endpoints = [{ nodeId, listener: listeners[0]!, bound, advertised: `127.0.0.1:${bound.port}` }];
    }

    // The client keeps some state for each cluster id, which must not carry over when a seed runs again.
    this.cluster = Object.assign(new MemoryCluster(brokers, createBrokerConfig(properties)), {
      id: `${clusters++}`,
    });
    this.faultInjector = new FaultInjector(this.cluster, faults);
    this.servers = brokers.map((broker) => new BrokerServer(this.cluster, broker, faults, new Map()));
  }

  get partitions(): Partition[] {
    return [...this.cluster.topics].flatMap(({ partitions }) => partitions);
  }

  get inputs(): Partition[] {
    return this.cluster.topics.get({ name: INPUT }).partitions;
  }

  static async start({ brokers = 1, commitMetadata }: Scenario, history: History): Promise<Brokers> {
    current = new Brokers(brokers, history, commitMetadata);

    await Promise.all(current.servers.map((server) => server.start()));
    return current;
  }

  async stop(): Promise<void> {
    this.cluster.timers.stop();
    await Promise.all(this.servers.map((server) => server.stop()));
  }

  createTopic(name: string, partitions: number, configs: [string, string][] = []): void {
    const { topics } = this.cluster;
    topics.create({ name, assignment: topics.placeReplicas(partitions, this.servers.length), configs });
  }

  addPartition(): void {
    const { topics } = this.cluster;
    if (!this.cluster.brokers.some(({ isAlive }) => isAlive)) return;

    topics.addPartitions(topics.get({ name: INPUT }), topics.placeReplicas(1, this.servers.length));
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
    log.append(LogBatch.from(writer.bytes));
    this.isWritingInput = false;

    if (transaction) log.endTransaction(producerId, 0, transaction === 'committed');
  }

  onStored(log: PartitionLog, batch: LogBatch): void {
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

  onMarker(log: PartitionLog, producerId: bigint, isCommit: boolean): void {
    const all = this.undecided.get(log) ?? [];
    const ended = all.filter((it) => it.producerId === producerId);

    this.undecided.set(
      log,
      all.filter((it) => !ended.includes(it)),
    );
    for (const { record } of ended) this.history.decide(record, isCommit);
  }

  onCommit({ topic, index: partition }: Partition, commit: { metadata: string }, isPending: boolean): void {
    if (this.commitMetadata === 'dropped') commit.metadata = '';
    if (!isPending) this.history.add({ type: 'commit-written', topic: topic.name, partition });
  }

  /** Each topic is read by one group, so the partition tells which. */
  onOffsets(offsets: OffsetStore, written?: Partition): void {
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

  onAcquired({ topic, index: partition }: Partition, { ranges }: AcquiredRecords): void {
    for (const { firstOffset, lastOffset, deliveryCount } of ranges) {
      for (let offset = Number(firstOffset); offset <= lastOffset; offset++)
        this.history.add({ type: 'acquired', topic: topic.name, partition, offset, deliveryCount });
    }
  }

  onReleased({ partition: { topic, index }, startOffset, inFlight }, record: { isDone: boolean }): void {
    const place = { topic: topic.name, partition: index, offset: startOffset + inFlight.indexOf(record) };
    if (record.isDone) this.history.add({ type: 'dropped', ...place });
  }

  failAfterWriting(api: string): void {
    const fault = [...this.errorsAfterWriting].find((it) => it.api === api && it.times > 0);
    if (!fault || this.isWritingInput) return;

    fault.times--;
    throwApiError(fault.error as never);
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

afterEachCall(PartitionLog, 'store', (log, batch) => current.onStored(log, batch));
afterEachCall(PartitionLog, 'endTransaction', (log, id, _epoch, isCommit) =>
  current.onMarker(log, id, isCommit),
);
afterEachCall(PartitionLog, 'append', () => current.failAfterWriting('Produce'));
afterEachCall(OffsetStore, 'endTransaction', (offsets) => current.onOffsets(offsets));
afterEachCall(TransactionCoordinator, 'endTransaction', () => current.failAfterWriting('EndTxn'));
afterEachCall(SharePartition, 'acknowledge', (share, _member, acks) =>
  current.onAcknowledged(share.partition, acks),
);

afterEachCall(SharePartition, 'acquire', (share, _member, _budget, acquired) =>
  current.onAcquired(share.partition, acquired),
);
afterEachCall(SharePartition, 'release', (share, record) => current.onReleased(share, record));

afterEachCall(OffsetStore, 'write', (offsets, partition, commit, producerId) => {
  current.onCommit(partition, commit, producerId !== undefined);
  current.onOffsets(offsets, partition);
  current.failAfterWriting(producerId === undefined ? 'OffsetCommit' : 'TxnOffsetCommit');
});
