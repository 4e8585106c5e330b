/** Drives a real queue through random faults, against a model of the checks that a broker makes on sequences. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { CLIENT_DEFAULTS } from '../../../src/client/common/options.js';
import { BufferPool } from '../../../src/client/producer/buffer-pool.js';
import { toProducerSettings } from '../../../src/client/producer/options.js';
import { PartitionQueue } from '../../../src/client/producer/partition-queue.js';
import { toProduceError } from '../../../src/client/producer/produce-error.js';
import { plainSession } from '../../../src/client/producer/session.js';
import { ConnectionError } from '../../../src/support/errors.js';
import { BrokerError } from '../../../src/protocol/broker-error.js';
import { ErrorCode } from '../../../src/protocol/error-codes.js';
import { RecordBatch } from '../../../src/protocol/records/batch-reader.js';
import { OutgoingRecord } from '../../../src/protocol/records/batch-writer.js';
import { seed } from '../../support/seed.js';

const IDENTITY = { producerId: 7n, producerEpoch: 0 };
const LOST = { error: new ConnectionError('CONNECTION_LOST', 'Cut.'), isNotWritten: false, canSplit: false };
const cluster = { errorFrom: (_nodeId, errorCode, action) => new BrokerError(errorCode, action) };

class ModelBroker {
  readonly log: number[] = [];
  maxRecords = Infinity;

  private epoch = -1;
  private next = 0;
  private recent: { sequence: number; count: number; baseOffset: bigint }[] = [];

  append({ producerEpoch: epoch, baseSequence: sequence }, values: number[]) {
    const count = values.length;
    if (count > this.maxRecords) return { errorCode: ErrorCode.MESSAGE_TOO_LARGE };
    if (epoch < this.epoch) return { errorCode: ErrorCode.INVALID_PRODUCER_EPOCH };

    const known = epoch === this.epoch ? this.recent : [];
    const repeat = known.find((batch) => batch.sequence === sequence && batch.count === count);
    if (repeat) return { errorCode: ErrorCode.NONE, baseOffset: repeat.baseOffset };

    // A producer that it does not know may start anywhere.
    const isInOrder = this.epoch === -1 || sequence === (epoch === this.epoch ? this.next : 0);
    if (!isInOrder) return { errorCode: ErrorCode.OUT_OF_ORDER_SEQUENCE_NUMBER };

    const baseOffset = BigInt(this.log.length);
    this.log.push(...values);
    this.epoch = epoch;
    this.next = sequence + count;
    this.recent = [...known, { sequence, count, baseOffset }].slice(-5);
    return { errorCode: ErrorCode.NONE, baseOffset };
  }
}

/** A connection: the requests that the broker has yet to read, and the answers that the client has yet to. */
const newLine = () => ({ requests: [], answers: [] });

class World {
  readonly broker = new ModelBroker();
  readonly memory = new BufferPool(1 << 20);
  readonly warnings: string[] = [];
  readonly results: Promise<{ outcome?: string }>[] = [];
  readonly settings = toProducerSettings(CLIENT_DEFAULTS, { batchSize: 130 });

  readonly queue = new PartitionQueue('t', 0, {
    settings: this.settings,
    memory: this.memory,
    session: { ...plainSession, identityFor: () => IDENTITY },
    log: { warn: (message) => this.warnings.push(message) },
    wake() {},
    onMemoryFreed() {},
  });

  line = newLine();
  /** Cut connections, whose requests may still reach the broker. */
  readonly dead: ReturnType<typeof newLine>[] = [];

  append(count: number) {
    for (let left = count; left > 0; left--) {
      const batch = this.queue.append(new OutgoingRecord(null, `${this.results.length}`, [], 0));
      this.results.push(batch.promiseFor(batch.count - 1).catch((error) => error));
    }
  }

  async send() {
    const { line } = this;

    while (line.requests.length + line.answers.length < 5) {
      // The time is past any back-off.
      const batch = this.queue.take(line, performance.now() + 5000, Infinity);
      if (!batch) return;

      const records = await RecordBatch.at(batch.writer.bytes, 0)!.records('t', 0, Infinity);
      line.requests.push({ batch, stamp: batch.stamp, values: records.map(({ value }) => Number(value)) });
    }
  }

  /** The broker reads a request, and may fail it before or after it has appended. */
  serve({ before, after }: { before?: number; after?: number } = {}, line = this.line) {
    const request = line?.requests.shift();
    if (!request) return;

    const answer = before ? { errorCode: before } : this.broker.append(request.stamp, request.values);
    line.answers.push({ ...answer, errorCode: answer.errorCode || (after ?? 0), batch: request.batch });
  }

  answer() {
    const { batch, errorCode, baseOffset } = this.line.answers.shift() ?? {};
    if (!batch) return;

    if (errorCode)
      this.queue.onError(batch, toProduceError(cluster, 1, batch, { errorCode, recordErrors: [] }));
    else this.queue.onSuccess(batch, baseOffset, -1);
  }

  cut() {
    const { line } = this;
    this.line = newLine();
    this.dead.push(line);

    for (const { batch } of [...line.answers, ...line.requests]) this.queue.onError(batch, LOST);
  }

  straggle(pick: number) {
    const lines = this.dead.filter(({ requests }) => requests.length > 0);
    if (lines.length > 0) this.serve({}, lines[pick % lines.length]);
  }

  expireOldest() {
    const oldest = this.queue.batches.find((batch) => !batch.isSettled);
    if (oldest) this.queue.expire(oldest.createdAt + this.settings.deliveryTimeoutMs);
  }

  async heal() {
    for (let round = 0; this.queue.batches.length > 0; round++) {
      if (round > 2000) throw new Error('The queue is stuck.');

      await this.send();
      this.serve();
      this.answer();
      if (this.queue.batches[0]?.state === 'busy') await nextTurn();
    }

    while (this.dead.some(({ requests }) => requests.length > 0)) this.straggle(0);
  }
}

type Step = (world: World, size: number) => unknown;

/** Each with its weight. None of these is a reason to fail a record. */
const PASSING: Record<string, [number, Step]> = {
  append: [5, (world, size) => world.append(size * 3)],
  send: [8, (world) => world.send()],
  serve: [8, (world) => world.serve()],
  answer: [8, (world) => world.answer()],
  cut: [2, (world) => world.cut()],
  straggle: [2, (world, size) => world.straggle(size)],
  refuse: [1, (world) => world.serve({ before: ErrorCode.NOT_ENOUGH_REPLICAS })],
  loseLead: [1, (world) => world.serve({ after: ErrorCode.NOT_LEADER_OR_FOLLOWER })],
};

const FINAL: Record<string, [number, Step]> = {
  forbid: [1, (world) => world.serve({ before: ErrorCode.TOPIC_AUTHORIZATION_FAILED })],
  expire: [1, (world) => world.expireOldest()],
  limit: [1, (world, size) => (world.broker.maxRecords = size)],
  turn: [2, () => nextTurn()],
};

/** Checks the log against each record's result, over many scripts. Gives the outcomes that came up. */
async function outcomesOf(steps: typeof PASSING) {
  const outcomes = new Set<string>();
  const names = Object.entries(steps).flatMap(([name, [weight]]) => Array<string>(weight).fill(name));
  const script = fc.array(fc.tuple(fc.constantFrom(...names), fc.integer({ min: 1, max: 5 })), {
    maxLength: 120,
    size: 'max',
  });

  const property = fc.asyncProperty(script, async (moves) => {
    const world = new World();
    for (const [name, size] of moves) await steps[name][1](world, size);
    await world.heal();

    const results = await Promise.all(world.results);
    const { log } = world.broker;

    const isTruthful = (result, value: number) =>
      result instanceof Error
        ? result.outcome === 'unknown' || !log.includes(value)
        : log[Number(result.offset)] === value;

    expect(log).toEqual([...new Set(log)].sort((a, b) => a - b));
    expect(results.filter((result, value) => !isTruthful(result, value))).toEqual([]);
    expect(world.warnings).toEqual([]);
    expect(world.memory.used).toBe(0);
    for (const { outcome = 'written' } of results) outcomes.add(outcome);
  });

  await fc.assert(property, { seed, numRuns: 1500 });
  return outcomes;
}

it('writes every record once and in order through cuts, lost answers, stragglers and passing refusals', async () => {
  expect(await outcomesOf(PASSING)).toEqual(new Set(['written']));
});

it('tells the truth about each record through final refusals, splits and expiry too', async () => {
  expect(await outcomesOf({ ...PASSING, ...FINAL })).toEqual(new Set(['written', 'unknown', 'not-written']));
});
