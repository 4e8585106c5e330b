/** Each rule is shown a sound history, and then the same with one violation planted. */
import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { History, type Failure } from './history.js';
import { check, RULES } from './oracle/index.js';
import type { Code, Options, Scenario } from './scenario/scenario.js';

/** Writes the history of one process that reads `r0`, `r1` and `r2` from one partition. */
class Script {
  readonly clock = { now: 0 };
  readonly history = new History(this.clock);
  private calls = 0;

  constructor(readonly scenario: Scenario) {
    for (const { id } of scenario.records!) this.store('in', id);

    this.add('starting');
    this.add('assigned', { topic: 'in', partition: 0 });
    this.add('started');
  }

  add(type: string, fields = {}) {
    this.clock.now += 10;
    this.history.add({ type, process: 0, ...fields } as never);
  }

  store(topic: string, value: string, isTransactional = false) {
    const offset = this.history.log.filter((record) => record.topic === topic).length;
    const record = this.history.store({
      topic,
      partition: 0,
      offset,
      key: 'k',
      value,
      headers: {},
      isTransactional,
    });

    if (isTransactional) this.history.decide(record, true);
  }

  /** Gives the way to end the call. */
  begin(offset: number, attempt?: number) {
    const call = this.calls++;
    this.add('call', { call, records: [at(offset)], attempt });

    return (outcome = 'done', outputs?: string[]) => {
      this.add(outcome, { call, ...at(offset), outputs });
      this.add('return', { call });
    };
  }

  handle(...offsets: number[]) {
    for (const offset of offsets) this.begin(offset)();
  }

  /** Waits the default back-off after each failure. */
  fail(offset: number, times: number) {
    for (let count = 0; count < times; count++) {
      this.failWith(offset);
      this.wait(100 * 2 ** count);
    }
  }

  failWith(offset: number, failure?: Failure) {
    const call = this.calls++;

    this.add('call', { call, records: [at(offset)] });
    this.add('failed', { call, ...at(offset), ...failure });
    this.add('return', { call });
  }

  timeOut(offset: number, seen = {}) {
    this.failWith(offset, { isTimeout: true });
    this.add('abandoned', { call: this.calls - 1, isSignalAborted: true, abandonedCalls: 1, ...seen });
  }

  openBreaker(health = {}) {
    this.add('circuit', { isOpen: true, healthy: false, live: true, ...health });
    this.wait(200);
  }

  /** Gives the partition up, or crashes for the `culprit`, and gets it again. */
  handOver(culprit?: string) {
    this.add(culprit ? 'crashed' : 'revoked', culprit ? { culprit } : { topic: 'in', partition: 0 });
    this.add('starting');
    this.add('assigned', { topic: 'in', partition: 0 });
  }

  wait(ms: number) {
    this.clock.now += ms;
  }

  commit(offset: number) {
    this.add('committed', at(offset));
  }
}

function at(offset: number) {
  return { topic: 'in', partition: 0, offset };
}

interface Case {
  rule: string;
  what: string;
  scenario?: Partial<Scenario>;
  write: (script: Script, isPlanted: boolean) => unknown;
}

const recordsWith = (fields: object) => ['r0', 'r1', 'r2'].map((id) => ({ id, ...fields }));

const listener = (options: Options, code?: Code) => ({
  options: { autoOffsetReset: 'earliest' as const, ...options },
  code,
});

const UNORDERED = { parallel: { max: 2, ordering: 'none' } } as const;
const OUTAGE = { isOutage: true };

const CASES: Case[] = [
  {
    rule: 'lost',
    what: 'a commit past a record that has failed',
    write(script, isPlanted) {
      script.handle(0);
      script.fail(1, 1);
      script.commit(isPlanted ? 2 : 1);
    },
  },
  {
    rule: 'lost',
    what: 'a commit before the result is stored',
    scenario: { code: { sendTo: 'name' } },
    write(script, isPlanted) {
      script.begin(0)('done', ['r0 result']);
      if (isPlanted) script.commit(1);
      script.store('out', 'r0 result 0');
      script.commit(1);
    },
  },
  {
    rule: 'lost',
    what: 'a commit past what the way around an unreadable batch gives up',
    write(script, isPlanted) {
      script.add('seek', { partition: 0, to: 2, from: isPlanted ? 1 : 0 });
      script.commit(2);
    },
  },
  {
    rule: 'lost',
    what: 'a share record that is accepted before it is handled',
    scenario: { options: { share: true, autoOffsetReset: 'earliest' } },
    write: (script, isPlanted) => [script.handle(0), script.add('acknowledged', at(isPlanted ? 1 : 0))],
  },
  {
    rule: 'rewind',
    what: 'a commit that goes back without a seek',
    write(script, isPlanted) {
      script.handle(0, 1, 2);
      script.commit(3);
      if (!isPlanted) script.add('seek', { to: 'beginning' });
      script.commit(0);
    },
  },
  {
    rule: 'commit',
    what: 'a commit() that resolves with nothing stored',
    scenario: { kind: 'consumer' },
    write(script, isPlanted) {
      script.handle(0);
      if (!isPlanted) script.commit(1);
      script.add('commit-resolved', { call: 0, ...at(1) });
    },
  },
  {
    rule: 'seek',
    what: 'a seek that is ignored',
    write(script, isPlanted) {
      script.handle(0, 1, 2);
      script.commit(3);
      script.add('seek', { partition: 0, to: 1 });
      if (!isPlanted) script.handle(1, 2);
      script.add('health', { problems: [] });
    },
  },
  {
    rule: 'early-recovery',
    what: 'a dead letter before the last attempt',
    scenario: { code: { recover: 'deadLetter' } },
    write: (script, isPlanted) => [script.fail(0, isPlanted ? 2 : 3), script.store('in-dlt', 'r0')],
  },
  {
    rule: 'exactly-once',
    what: 'a transaction that commits again after a rebalance',
    scenario: { options: { transactional: true, autoOffsetReset: 'earliest' } },
    write(script, isPlanted) {
      script.begin(0)('done', ['r0 entry']);
      if (isPlanted) script.store('out', 'r0 entry 0', true);
      script.add('assigned', { topic: 'in', partition: 0 });
      script.begin(0)('done', ['r0 entry']);
      script.store('out', 'r0 entry 1', true);
    },
  },
  {
    rule: 'exactly-once',
    what: 'a committed output of a call that has failed',
    scenario: { options: { transactional: true, autoOffsetReset: 'earliest' } },
    write(script, isPlanted) {
      script.begin(0)(isPlanted ? 'failed' : 'done', ['r0 entry']);
      script.store('out', 'r0 entry 0', true);
    },
  },
  {
    rule: 'repeat',
    what: 'a second call without a rebalance',
    write(script, isPlanted) {
      script.handle(0);
      if (!isPlanted) script.add('assigned', { topic: 'in', partition: 0 });
      script.handle(0);
    },
  },
  {
    rule: 'repeat',
    what: 'a second result without a lost answer',
    write(script, isPlanted) {
      script.add('fault', { what: 'Produce', isAmbiguous: !isPlanted });
      script.begin(0)('done', ['r0 result']);
      script.store('out', 'r0 result 0');
      script.store('out', 'r0 result 0');
    },
  },
  {
    rule: 'repeat',
    what: 'a filter that runs again at a retry',
    write(script, isPlanted) {
      script.add('filtered', { ...at(0), isKept: true });
      script.fail(0, 1);
      if (isPlanted) script.add('filtered', { ...at(0), isKept: true });
      script.handle(0);
    },
  },
  {
    rule: 'changed-record',
    what: 'an output that holds a later change',
    write: (script, isPlanted) => script.store('out', isPlanted ? '##########' : 'r0 entry 0'),
  },
  {
    rule: 'order',
    what: 'a call before that of an earlier record',
    write: (script, isPlanted) => (isPlanted ? script.handle(1, 0) : script.handle(0, 1)),
  },
  {
    rule: 'order',
    what: 'two calls of one key at once',
    scenario: { options: { parallel: { max: 2, ordering: 'key' }, autoOffsetReset: 'earliest' } },
    write(script, isPlanted) {
      script.add('call', { call: 9, records: [at(0)] });
      script.add('done', { call: 9, ...at(0) });
      if (!isPlanted) script.add('return', { call: 9 });
      script.handle(1);
    },
  },
  {
    rule: 'limits',
    what: 'a record too far past an unfinished one',
    scenario: {
      options: { parallel: { max: 3, ordering: 'none', maxAhead: 1 }, autoOffsetReset: 'earliest' },
    },
    write: (script, isPlanted) => [
      script.fail(0, 1),
      isPlanted ? script.handle(1, 2) : script.handle(0, 1, 2),
    ],
  },
  {
    rule: 'parallelism',
    what: 'a record that waits beside a free slot',
    scenario: { options: { parallel: { max: 2, ordering: 'none' }, autoOffsetReset: 'earliest' } },
    write(script, isPlanted) {
      const end = script.begin(0);

      script.wait(isPlanted ? 1500 : 100);
      end();
      script.handle(1);
    },
  },
  {
    rule: 'progress',
    what: 'a record that is never delivered',
    write(script, isPlanted) {
      script.handle(0, 1, ...(isPlanted ? [] : [2]));
      script.commit(isPlanted ? 2 : 3);
      script.add('health', { problems: [] });
    },
  },
  {
    rule: 'progress',
    what: 'finished records that are never committed',
    write(script, isPlanted) {
      script.handle(0, 1, 2);
      script.commit(isPlanted ? 2 : 3);
      script.add('health', { problems: [] });
    },
  },
  {
    rule: 'health',
    what: 'good health behind a record that always fails',
    scenario: { records: recordsWith({ trait: 'poison' }) },
    write: (script, isPlanted) => [
      script.fail(0, 5),
      script.add('health', { problems: isPlanted ? [] : ['STUCK'] }),
    ],
  },
  {
    rule: 'stop',
    what: 'a stop that does not wait for a call',
    write(script, isPlanted) {
      script.begin(0);
      script.add('stopping', { timeoutMs: isPlanted ? 1000 : 5 });
      script.add('stopped');
    },
  },
  {
    rule: 'stop',
    what: 'a stop that does not commit',
    write(script, isPlanted) {
      script.handle(0);
      script.add('stopping');
      if (!isPlanted) script.commit(1);
      script.add('stopped');
    },
  },
  {
    rule: 'unexpected-error',
    what: 'a listener that stops for another reason than its record',
    scenario: { code: { recover: 'stop' } },
    write: (script, isPlanted) => script.add('gave-up', { code: isPlanted ? 'INTERNAL' : 'RECORD_FAILED' }),
  },
  {
    rule: 'early-recovery',
    what: 'a dead letter for failures that isOutage has put down to an outage',
    scenario: listener({ circuitBreaker: true }, { recover: 'deadLetter', isOutage: 'sync' }),
    write(script, isPlanted) {
      script.fail(0, 2);
      script.failWith(0, { isOutage: isPlanted });
      script.store('in-dlt', 'r0');
    },
  },
  {
    rule: 'early-recovery',
    what: 'a dead letter while the calls for other records fail too',
    scenario: listener(
      { ...UNORDERED, circuitBreaker: { loneRecordWaitMs: 50 }, retry: { attempts: 1 } },
      { recover: 'deadLetter' },
    ),
    write(script, isPlanted) {
      script.failWith(0, OUTAGE);
      if (isPlanted) script.failWith(1, OUTAGE);
      script.wait(100);
      script.failWith(0, OUTAGE);
      script.store('in-dlt', 'r0');
    },
  },
  {
    rule: 'early-recovery',
    what: 'a dead letter before the time limit',
    scenario: listener({ retry: { delayMs: 100, giveUpAfterMs: 200 } }, { recover: 'deadLetter' }),
    write(script, isPlanted) {
      if (!isPlanted) script.fail(0, 1);
      script.failWith(0);
      script.store('in-dlt', 'r0');
    },
  },
  {
    rule: 'early-recovery',
    what: 'a dead letter for the crashes of another record',
    scenario: listener({ ...UNORDERED, maxCrashes: 1 }, { recover: 'deadLetter' }),
    write(script, isPlanted) {
      script.fail(1, 1);
      for (let count = 0; count < 4; count++) script.handOver('r1');
      script.store('in-dlt', isPlanted ? 'r0' : 'r1');
    },
  },
  {
    rule: 'crashes',
    what: 'a record that ends the process too often',
    scenario: listener({ maxCrashes: 1 }),
    write(script, isPlanted) {
      script.fail(0, 1);
      for (let count = 0; count < (isPlanted ? 5 : 4); count++) script.handOver('r0');
    },
  },
  {
    rule: 'remembered',
    what: 'a finished record that the next owner handles again',
    scenario: listener(UNORDERED),
    write(script, isPlanted) {
      script.handle(1);
      script.handOver();
      script.handle(0, isPlanted ? 1 : 2);
    },
  },
  {
    rule: 'remembered',
    what: 'a record from before the last commit that comes again after a crash',
    scenario: listener(UNORDERED),
    write(script, isPlanted) {
      script.handle(1);
      script.wait(100);
      if (isPlanted) script.add('commit-written', { topic: 'in', partition: 0 });
      script.handOver('r2');
      script.handle(1);
    },
  },
  {
    rule: 'remembered',
    what: 'attempts that start again with the next owner',
    scenario: listener(UNORDERED),
    write(script, isPlanted) {
      script.fail(0, 2);
      script.handOver();
      script.begin(0, isPlanted ? 1 : 3)();
    },
  },
  ...[
    { what: 'a retry that comes too soon', failure: {}, sound: 150, planted: 50 },
    { what: 'a retry that comes too late', failure: {}, sound: 250, planted: 400 },
    {
      what: 'a retry before the delay that the error names',
      failure: { isBusy: true, namedMs: 600 },
      sound: 600,
      planted: 200,
    },
  ].map(({ what, failure, sound, planted }): Case => ({
    rule: 'back-off',
    what,
    scenario: listener({ retry: { delayMs: 200, jitter: 0.5 } }, { whenBusy: {}, namedDelays: 'byError' }),
    write: (script, isPlanted) => [
      script.failWith(0, failure),
      script.wait(isPlanted ? planted : sound),
      script.handle(0),
    ],
  })),
  {
    rule: 'back-off',
    what: 'a retry past the attempts of its class of error',
    scenario: listener({ retry: { delayMs: 0 } }, { whenBusy: { attempts: 1 } }),
    write: (script, isPlanted) => [script.failWith(0, { isBusy: isPlanted }), script.handle(0)],
  },
  {
    rule: 'back-off',
    what: 'a retry past the time limit',
    scenario: listener({ retry: { delayMs: 200, giveUpAfterMs: 300 } }),
    write(script, isPlanted) {
      for (let count = 0; count < (isPlanted ? 3 : 2); count++) {
        script.failWith(0);
        script.wait(200);
      }
    },
  },
  ...[{ healthy: true }, { live: false }].map((health): Case => ({
    rule: 'breaker',
    what: `an open breaker with the health ${JSON.stringify(health)}`,
    scenario: listener({ circuitBreaker: true }),
    write: (script, isPlanted) => script.openBreaker(isPlanted ? health : {}),
  })),
  {
    rule: 'breaker',
    what: 'two calls at once while it is open',
    scenario: listener({ ...UNORDERED, circuitBreaker: true }),
    write(script, isPlanted) {
      script.openBreaker();
      const end = script.begin(0);

      if (!isPlanted) end('failed');
      script.begin(1);
    },
  },
  {
    rule: 'breaker',
    what: 'calls without a pause while it is open',
    scenario: listener({ circuitBreaker: { probeDelayMs: 20 } }),
    write(script, isPlanted) {
      script.openBreaker();
      script.failWith(0, OUTAGE);
      script.wait(isPlanted ? 0 : 20);
      script.failWith(0, OUTAGE);
    },
  },
  {
    rule: 'breaker',
    what: 'a call in place of the probe function',
    scenario: listener({ circuitBreaker: true }, { probe: 'throws' }),
    write: (script, isPlanted) => [script.openBreaker(), isPlanted && script.handle(0)],
  },
  {
    rule: 'breaker',
    what: 'an outage in which it does not open',
    scenario: listener({ ...UNORDERED, circuitBreaker: { failureThreshold: 2 } }),
    write(script, isPlanted) {
      for (let count = 0; count < (isPlanted ? 9 : 2); count++) script.failWith(count % 3, OUTAGE);
    },
  },
  {
    rule: 'progress',
    what: 'a breaker that stays open for bad records, though a good one is waiting',
    scenario: {
      ...listener({ ...UNORDERED, circuitBreaker: true }, { recover: 'deadLetter' }),
      records: [{ id: 'r0', trait: 'poison' }, { id: 'r1', trait: 'poison' }, { id: 'r2' }],
    },
    write(script, isPlanted) {
      if (!isPlanted) script.handle(2);
      script.fail(0, 1);
      script.fail(1, 1);
      script.openBreaker();
      script.add('health', { problems: ['CIRCUIT_OPEN'] });
    },
  },
  ...[{ isSignalAborted: false }, { abandonedCalls: 0 }].map((seen): Case => ({
    rule: 'timeout',
    what: `a call that is abandoned with ${JSON.stringify(seen)}`,
    scenario: listener({ callTimeoutMs: 250 }),
    write: (script, isPlanted) => script.timeOut(0, isPlanted ? seen : {}),
  })),
  {
    rule: 'timeout',
    what: 'a signal that aborts too soon',
    scenario: listener({ callTimeoutMs: 250 }),
    write: (script, isPlanted) => [
      script.begin(0),
      script.add('signal-aborted', { call: 0, isTimeout: isPlanted }),
    ],
  },
  {
    rule: 'timeout',
    what: 'a result of an abandoned call',
    scenario: listener({ callTimeoutMs: 250 }, { sendTo: 'name' }),
    write: (script, isPlanted) => [script.timeOut(0), isPlanted && script.store('out', 'r0 result 0')],
  },
  {
    rule: 'timeout',
    what: 'a call beside too many abandoned ones',
    scenario: listener({ callTimeoutMs: 250, maxAbandonedCalls: 1 }),
    write(script, isPlanted) {
      script.timeOut(0);
      script.wait(500);
      if (!isPlanted) script.add('late-return', { call: 0 });
      script.handle(0);
    },
  },
  {
    rule: 'rate-limit',
    what: 'a window with a call too many',
    scenario: listener({ rateLimit: { max: 2, perMs: 300 } }),
    write: (script, isPlanted) => [script.handle(0, 1), script.wait(isPlanted ? 200 : 240), script.handle(2)],
  },
  {
    rule: 'membership',
    what: 'a partition that is lost for a call that hangs',
    scenario: listener({ callTimeoutMs: 250 }),
    write: (script, isPlanted) => [
      script.timeOut(0),
      isPlanted && script.add('lost', { topic: 'in', partition: 0 }),
    ],
  },
  {
    rule: 'membership',
    what: 'a stop that waits for the rate limit',
    scenario: listener({ rateLimit: { max: 1, perMs: 3000 } }),
    write: (script, isPlanted) => [
      script.add('stopping'),
      script.wait(isPlanted ? 2500 : 50),
      script.add('stopped'),
    ],
  },
  {
    rule: 'leak',
    what: 'a socket that stays open',
    write: (script, isPlanted) => isPlanted && script.add('leaked', { what: '1 sockets' }),
  },
];

function brokenRules({ scenario: fields, write }: Case, isPlanted: boolean): string[] {
  const base = {
    seed: 0,
    kind: 'listener',
    options: { autoOffsetReset: 'earliest' },
    records: recordsWith({}),
  } as const;
  const script = new Script({ ...base, ...fields });

  write(script, isPlanted);
  return [...new Set(check(script.scenario, script.history).map(({ rule }) => rule))];
}

test.each(CASES)('the rule $rule finds $what, and nothing without it', (it) => {
  expect(brokenRules(it, false)).toEqual([]);
  expect(brokenRules(it, true)).toEqual([it.rule]);
});

test('every rule has a planted violation', () => {
  expect(new Set(CASES.map(({ rule }) => rule))).toEqual(new Set(Object.keys(RULES)));
});

test('the oracle and what it reads import nothing of the product', () => {
  const files = [
    ...readdirSync('test/model/oracle').map((name) => `oracle/${name}`),
    'history.ts',
    'scenario/scenario.ts',
    'scenario/constants.ts',
    'simulation/batch-decoder.ts',
  ];

  expect(files.filter((file) => readFileSync(`test/model/${file}`, 'utf8').includes('/src/'))).toEqual([]);
});
