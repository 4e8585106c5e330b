/** A model of a log and a group, which stands in for the network under the real dispatcher and cursors. */
import { Assignment } from '../../../src/client/consumer/assignment.js';
import { CompletedFetch } from '../../../src/client/consumer/completed-fetch.js';
import { DecodeBudget } from '../../../src/client/consumer/decode-budget.js';
import { BatchWriter, OutgoingRecord } from '../../../src/protocol/records/batch-writer.js';

const allocator = { allocate: (bytes) => Buffer.alloc(2 * bytes), release() {} };
const STAMP = { producerId: -1n, producerEpoch: -1, baseSequence: -1, transactional: false };

export const later = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export class ModelGroup {
  static current: ModelGroup;

  readonly feeds: ModelFeed[] = [];
  /** By partition. */
  readonly records: { id: string; offset: number; key: string | null }[][] = [];
  readonly committed: number[] = [];
  onCommit = (_partition: number, _offset: number) => {};

  private readonly batches: { end: number; bytes: Buffer }[][] = [];

  /** Each partition is a list of batches, each after a gap in the offsets. */
  constructor(partitions: { gap: number; keys: (string | null)[] }[][]) {
    ModelGroup.current = this;

    partitions.forEach((batches, partition) => {
      let offset = 0;
      [this.records[partition], this.batches[partition], this.committed[partition]] = [[], [], 0];

      for (const { gap, keys } of batches) {
        const writer = new BatchWriter(allocator, 0);
        const base = (offset += gap);

        for (const key of keys) {
          this.records[partition].push({ id: `${partition}@${offset}`, offset: offset++, key });
          writer.append(new OutgoingRecord(key, 'v', [], 0));
        }

        writer.stamp(STAMP);
        writer.bytes.writeBigInt64BE(BigInt(base));
        this.batches[partition].push({ end: offset, bytes: writer.bytes });
      }
    });
  }

  get isCaughtUp() {
    return this.records.every((records, partition) => this.committed[partition] > records.at(-1).offset);
  }

  fetch(partition, offset) {
    const batches = this.batches[partition].filter(({ end }) => end > offset).slice(0, 2);
    return new CompletedFetch(Buffer.concat(batches.map(({ bytes }) => bytes)), []);
  }

  /** Moves a partition to a member, with a handover or without. */
  async move(partition, to, isLost) {
    await this.feeds.find((feed) => feed.cursorOf(partition))?.release(partition, isLost);
    await this.feeds[to % this.feeds.length].acquire(partition);
  }
}

/** As much of a `ConsumerFeed` as a dispatcher uses. */
export class ModelFeed {
  readonly group = ModelGroup.current;
  /** Room for a few records, so that partitions often wait their turn to be decoded. */
  readonly budget = new DecodeBudget(2000);
  readonly fetchers = { onRecordsNeeded: () => this.budget.onRecordsNeeded() };
  readonly pollTimer = { checkProgress() {} };
  readonly assignment;

  constructor(
    readonly cluster,
    readonly settings,
    readonly delivery,
  ) {
    this.group.feeds.push(this);

    this.assignment = new Assignment({
      settings,
      budget: this.budget,
      onReadable: (cursor) => delivery.onReadable(cursor),
      onBuffered: (cursor, bytes) => bytes < 0 && this.fetchSoon(cursor),
      onFetchNeeded: (cursor) => this.fetchSoon(cursor),
      onError() {},
    });
  }

  cursorOf(partition) {
    return this.assignment.cursors.get(`model-${partition}`);
  }

  async acquire(partition) {
    const cursor = this.assignment.add(
      { topic: 'model', partition },
      BigInt(this.group.committed[partition]),
    );

    await this.delivery.onAssigned([cursor]);
    this.assignment.setStage([cursor], 'active');
  }

  async release(partition, isLost) {
    const cursor = this.cursorOf(partition);

    if (!isLost) {
      this.assignment.setStage([cursor], 'revoking');
      await this.delivery.onRevoking([cursor]);
      await this.commitFinished();
    }

    this.assignment.setStage([cursor], 'removed');
    this.assignment.cursors.delete(cursor.label);
    cursor.discardBuffered();
    this.delivery.onRemoved([cursor], isLost ? 'lost' : 'revoked');
  }

  commitSoon() {
    void this.commitFinished();
  }

  async commitFinished() {
    for (const cursor of this.assignment.all()) {
      const offset = Number((this.delivery.firstUnfinished(cursor) ?? cursor.position).offset);

      this.group.onCommit(cursor.partition, offset);
      this.group.committed[cursor.partition] = offset;
    }

    await later(1);
  }

  private fetchSoon(cursor) {
    setTimeout(() => {
      if (cursor.stage !== 'removed' && cursor.bufferedFetches === 0)
        cursor.receive(this.group.fetch(cursor.partition, cursor.fetchOffset));
    }, 2);
  }
}
