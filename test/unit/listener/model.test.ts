import fc from 'fast-check';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { BatchRecordError, Kafka } from '../../../src/index.js';
import { CallLimits } from '../../../src/listener/limits/call-limits.js';
import { ConsumerDispatcher } from '../../../src/listener/dispatch/consumer-dispatcher.js';
import { planTiers } from '../../../src/listener/settings/tiers.js';
import { toListenerSettings } from '../../../src/listener/settings/listener-settings.js';
import { seed } from '../../support/seed.js';
import { later, ModelGroup } from './model-group.js';

vi.mock('../../../src/client/consumer/consumer-feed.js', async () => ({
  ConsumerFeed: (await import('./model-group.js')).ModelFeed,
}));
afterEach(() => void vi.useRealTimers());

const aBatch = fc.record({
  gap: fc.constantFrom(0, 0, 1, 7),
  keys: fc.array(fc.constantFrom('a', 'b', 'c', 'd', null), { minLength: 1, maxLength: 8 }),
});

/** What the user's code does at one call. A delay of -1 is synchronous, and one of 90 outlasts a handover. */
const aStep = fc.record({
  delayMs: fc.constantFrom(-1, -1, 0, 1, 3, 8, 20, 90),
  outcome: fc.constantFrom('ok', 'ok', 'ok', 'ok', 'fail', 'fail', 'name', 'nack'),
  index: fc.nat(7),
});

const aScenario = fc.record({
  partitions: fc.array(fc.array(aBatch, { minLength: 2, maxLength: 6 }), { minLength: 1, maxLength: 3 }),
  steps: fc.array(aStep, { minLength: 60, maxLength: 150 }),
  moves: fc.array(
    fc.record({ afterMs: fc.nat(60), partition: fc.nat(2), to: fc.nat(1), isLost: fc.boolean() }),
    { maxLength: 8 },
  ),
  ackMode: fc.constantFrom('record', 'batch', 'time', 'count', 'countTime', 'manual', 'manualImmediate'),
  max: fc.constantFrom(1, 3, 10),
  maxAhead: fc.constantFrom(3, 10, 1000),
  hasRecover: fc.boolean(),
});

let runs = 0;

/** A tick that is queued from a promise job runs once there are no more of those. */
const promiseJobs = () => new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));

/** Gives what went wrong. `sabotage` may break the dispatchers first. */
async function simulate(
  { partitions, steps, moves, ackMode, max, maxAhead, hasRecover },
  { ordering, batch },
  sabotage?,
) {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setImmediate', 'Date', 'performance'] });

  const group = new ModelGroup(partitions);
  const faults = [];
  const finished = new Set();
  const running = new Set();
  const script = steps.values();
  const isManual = ackMode.startsWith('manual');

  const idOf = ({ partition, offset }) => `${partition}@${offset}`;
  const finish = (records) => records.forEach((record) => finished.add(idOf(record)));
  const isOrdered = (a, b) =>
    ordering === 'partition' || (ordering === 'key' && a.key !== null && a.key === b.key);

  group.onCommit = (partition, offset) => {
    const passed = group.records[partition].find(
      (record) => record.offset < offset && !finished.has(record.id),
    );
    if (passed)
      faults.push(`committed ${offset} of partition ${partition} past the unfinished ${passed.offset}`);
  };

  /** In the manual modes a record's turn ends with its call, which is before its ack. */
  const hadTurn = new Set();

  function checkOrder(member, records) {
    const inCall = new Set(records.map(idOf));
    const isOutstanding = ({ id }) => !inCall.has(id) && !finished.has(id) && !hadTurn.has(id);

    for (const record of records) {
      const { partition } = record;
      const offset = Number(record.offset);
      const overtaken = group.records[partition].find(
        (other) => other.offset < offset && isOrdered(other, record) && isOutstanding(other),
      );

      if (overtaken) faults.push(`${idOf(record)} overtook ${overtaken.id}`);

      for (const call of running) {
        const rival = call.records.find(
          (other) => other.partition === partition && (call.member !== member || isOrdered(other, record)),
        );
        if (rival) faults.push(`${idOf(record)} ran beside ${idOf(rival)}`);
      }
    }
  }

  const handlerOf = (member) => (_payload, context) => {
    const records = batch ? context.records : [context.record];
    const { delayMs, outcome, index } = script.next().value ?? { delayMs: 1, outcome: 'ok', index: 0 };
    const cut = index % records.length;
    const call = { member, records };
    const signal = index % 2 === 0 ? context.signal : undefined;

    checkOrder(member, records);
    running.add(call);
    if ([...running].filter((other) => other.member === member).length > max)
      faults.push('too many calls at once');

    const end = () => {
      running.delete(call);

      // A handler may take an abort as leave to drop its work, by returning or by throwing.
      if (signal?.aborted) return outcome === 'ok' ? undefined : signal.throwIfAborted();
      if (outcome === 'name' || outcome === 'nack') finish(records.slice(0, cut));

      if (outcome === 'nack') return context.nack(index, cut);
      if (outcome === 'name' && batch) throw new BatchRecordError(cut, new Error('named'));
      if (outcome !== 'ok') throw new Error('failed');
      if (!isManual) return finish(records);

      for (const record of records) hadTurn.add(idOf(record));
      setTimeout(() => (finish(records), context.ack()), index * 5);
    };

    return delayMs < 0 ? end() : later(delayMs).then(end);
  };

  async function recover(record, error) {
    if (error.code === 'PARTITION_LOST') faults.push(`${idOf(record)} was blamed for an abort`);

    const { delayMs, outcome } = script.next().value ?? { delayMs: 0, outcome: 'ok' };

    await later(delayMs);
    if (outcome === 'fail') throw new Error('recovery failed');
    finish([record]);
  }

  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  const kafka = new Kafka({ bootstrapServers: 'localhost', logger });
  const id = `model-${runs++}`;

  const options = {
    id,
    topics: 'model',
    batch,
    ackMode,
    parallel: { max, ordering, maxAhead },
    shutdownTimeoutMs: 40,
    ...(/time/i.test(ackMode) && { ackTimeMs: 10 }),
    ...(hasRecover ? { retry: { attempts: 2, delayMs: 4 }, recover } : { retry: { delayMs: 4 } }),
  };

  for (const member of [0, 1]) {
    const [tier] = planTiers(
      toListenerSettings({ owner: id, options, handler: handlerOf(member) }, { kafka, id, defaults: {} }),
    );
    const dispatcher = new ConsumerDispatcher(tier, member, {
      limits: new CallLimits(tier.settings, () => {}),
      notify() {},
      fail: (error) => faults.push(error),
    });
    sabotage?.(dispatcher);
  }

  let isSettled = false;

  void (async () => {
    for (const partition of partitions.keys()) await group.move(partition, partition, false);

    for (const { afterMs, partition, to, isLost } of moves) {
      await later(afterMs);
      await group.move(partition % partitions.length, to, isLost);
    }

    isSettled = true;
  })();

  const giveUpAt = performance.now() + 200_000;
  const isOver = () => isSettled && group.isCaughtUp && running.size === 0;

  // Timers are run one at a time, with all the promise jobs of each in between, as Node does.
  do {
    await promiseJobs();
    vi.advanceTimersToNextTimer();
    await promiseJobs();
  } while (vi.getTimerCount() > 0 && performance.now() < giveUpAt && !isOver());

  vi.clearAllTimers();
  return group.isCaughtUp ? faults : [...faults, 'the group never caught up'];
}

describe('the dispatcher, under random delays, failures, offset gaps and rebalances', () => {
  it.each([
    { ordering: 'partition', batch: false },
    { ordering: 'key', batch: false },
    { ordering: 'none', batch: false },
    { ordering: 'partition', batch: { maxSize: 5, maxWaitMs: 3 } },
    { ordering: 'none', batch: { maxSize: 4 } },
  ])('commits no unfinished record, keeps the order, and gets to the end: %o', async (kind) => {
    const property = fc.asyncProperty(aScenario, async (scenario) => {
      expect(await simulate(scenario, kind)).toEqual([]);
    });

    await fc.assert(property, { seed, numRuns: Number(process.env.KLAMM_RUNS ?? 100), endOnFailure: true });
  });

  it('is caught by these checks when it commits early, or ignores keys', async () => {
    const scenarios = fc
      .sample(aScenario, { seed, numRuns: 10 })
      .map((scenario) => ({ ...scenario, max: 10 }));
    const kind = { ordering: 'key', batch: false };
    const [early, unordered] = [[], []];

    for (const scenario of scenarios) {
      early.push(
        ...(await simulate(scenario, kind, (dispatcher) => (dispatcher.firstUnfinished = () => undefined))),
      );
      unordered.push(
        ...(await simulate(scenario, kind, ({ scheduler }) => (scheduler.limits.ordering = 'none'))),
      );
    }

    expect(early).toContainEqual(expect.stringContaining('past the unfinished'));
    expect(unordered).toContainEqual(expect.stringContaining('overtook'));
  });
});
