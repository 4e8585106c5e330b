/** Each rule is shown a sound history, and then the same with one violation planted. */
import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { History } from './history.js';
import { check, RULES } from './oracle/index.js';
import type { Scenario } from './scenario/scenario.js';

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
  begin(offset: number) {
    const call = this.calls++;
    this.add('call', { call, records: [at(offset)] });

    return (outcome = 'done', outputs?: string[]) => {
      this.add(outcome, { call, ...at(offset), outputs });
      this.add('return', { call });
    };
  }

  handle(...offsets: number[]) {
    for (const offset of offsets) this.begin(offset)();
  }

  fail(offset: number, times: number) {
    for (let count = 0; count < times; count++) this.begin(offset)('failed');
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

      script.clock.now += isPlanted ? 1500 : 100;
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
