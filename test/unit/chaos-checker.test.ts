import { appendFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { check } from '../chaos/checker/index.js';
import { appendTo, readHistory } from '../chaos/history.js';

/** One partition from ids such as `'a b! _ c'`, where `!` marks an aborted record and `_` a gap. */
function partitionOf(ids, { partition = 0, keys = '', time = 0 } = {}) {
  return ids
    .split(' ')
    .map((word, offset) => ({
      id: word[0],
      key: keys[offset],
      partition,
      offset,
      time,
      isAborted: word[1] === '!',
    }))
    .filter(({ id }) => id && id !== '_');
}

/** From places such as `'a@0 b@1'`. */
const placesOf = (text) => text.split(' ').map((place) => [place[0], 0, Number(place.slice(2))]);

const sending = (ids, more?) => ({ type: 'sending', topic: 't', ids: ids.split(' '), ...more });
const acked = (places, more?) => ({ type: 'acked', topic: 't', places: placesOf(places), ...more });
const refused = (id, outcome) => ({ type: 'refused', topic: 't', ids: [id], outcome });
const handled = (places, more?) => acked(places, { type: 'handled', group: 'g', ...more });
const threw = (places) => handled(places, { type: 'threw' });
const committed = (offset, more?) => ({
  type: 'committed',
  group: 'g',
  topic: 't',
  partition: 0,
  offset,
  ...more,
});

/** Events are a millisecond apart and of one actor, unless they say otherwise. */
function violationsIn(events, log, promises) {
  const history = events.map((event, time) => ({ time, actor: 'one', ...event }));
  return check({ history, log, promises });
}

const rulesBrokenBy = (events, log, promises) => violationsIn(events, log, promises).map(({ rule }) => rule);

describe('writes', () => {
  const both = [sending('a b'), acked('a@0 b@1')];

  test.each([
    ['all as acknowledged', both, 'a b', []],
    ['a lost write', both, 'a', ['lost-write']],
    ['a plain write that only read_uncommitted shows', both, 'a b!', ['lost-write']],
    ['a duplicate', both, 'a b a', ['duplicate']],
    ['another offset', both, 'a _ b', ['wrong-offset']],
    ['a record that nobody sent', both, 'a b c', ['phantom']],
    ['a later send first', [sending('a b'), acked('b@0 a@1')], 'b a', ['write-order']],
    ['two writers in either order', [sending('a'), sending('b', { actor: 'two' })], 'b a', []],
    ['not written, and absent', [sending('a'), refused('a', 'not-written')], '', []],
    ['not written, but there', [sending('a'), refused('a', 'not-written')], 'a', ['refused-but-written']],
    ['unknown either way', [sending('a b'), refused('a', 'unknown'), refused('b', 'unknown')], 'b', []],
    ['unknown, but twice', [sending('a'), refused('a', 'unknown')], 'a a', ['duplicate']],
    ['a writer that died, either way', [sending('a b')], 'a', []],
  ])('%s', (_name, events, ids, rules) => {
    expect(rulesBrokenBy(events, { t: partitionOf(ids) }, { written: ['t'] })).toEqual(rules);
  });

  test('another partition is another place, and has an order of its own', () => {
    const log = { t: [...partitionOf('_ b'), ...partitionOf('a', { partition: 1 })] };

    expect(violationsIn(both, log, { written: ['t'] })).toEqual([
      { rule: 'wrong-offset', message: 'a at t/1@0 was acknowledged as a at t/0@0.' },
    ]);
  });
});

describe('a transaction', () => {
  const committing = { type: 'committing', transaction: 'x' };
  const ended = (outcome) => ({ type: 'ended', transaction: 'x', outcome });

  test.each([
    ['committed', [committing, ended('committed')], ['a b']],
    ['aborted', [committing, ended('aborted')], ['a! b!']],
    ['in doubt', [committing, ended('unknown')], ['a b', 'a! b!']],
    ['whose writer died in the commit', [committing], ['a b', 'a! b!']],
    ['whose writer died before the commit', [], ['a! b!']],
  ])('%s', (_name, ending, allowed) => {
    const events = [sending('a b', { transaction: 'x' }), acked('a@0 b@1'), ...ending];

    for (const ids of ['a b', 'a b!', 'a! b!']) {
      const rules = rulesBrokenBy(events, { t: partitionOf(ids) }, { written: ['t'] });
      expect(rules).toEqual(allowed.includes(ids) ? [] : ['atomicity']);
    }
  });
});

describe('a group', () => {
  const promised = (more?) => ({ groups: [{ group: 'g', topic: 't', ...more }] });

  test.each([
    ['handles all, some twice', [handled('a@0 b@1'), committed(1), handled('b@1'), committed(2)], 'a b', []],
    ['leaves one out', [handled('b@1')], 'a b', ['unhandled']],
    ["gets no credit for another's work", [handled('a@0', { group: 'other' })], 'a', ['unhandled']],
    ['is given what is not there', [handled('a@0 b@1')], 'a', ['phantom-read']],
    ['is given a wrong offset', [handled('a@0 b@0')], 'a b', ['phantom-read']],
    ['is given an aborted record', [handled('a@0 b@1')], 'a b!', ['aborted-read']],
    ['commits past aborted records and markers', [handled('a@0'), committed(3)], 'a b! _', []],
    [
      'commits early, though it goes on',
      [handled('a@0'), committed(2), handled('b@1')],
      'a b',
      ['early-commit'],
    ],
    ['commits over a hole', [handled('b@1'), committed(2)], 'a b', ['unhandled', 'early-commit']],
    ['commits what only threw', [threw('a@0'), committed(1), handled('a@0')], 'a', ['early-commit']],
    ['commits within the same millisecond', [committed(1), handled('a@0', { time: 0 })], 'a', []],
  ])('%s', (_name, events, ids, rules) => {
    expect(rulesBrokenBy(events, { t: partitionOf(ids) }, promised())).toEqual(rules);
  });

  test.each([
    ['partition', 'a@0 b@1 a@0 c@2', []],
    ['partition', 'b@1 a@0 c@2', ['handling-order']],
    ['key', 'b@1 a@0 c@2', []],
    ['key', 'c@2 a@0 b@1', ['handling-order']],
  ])('ordered by %s handles %s', (order, places, rules) => {
    const log = { t: partitionOf('a b c', { keys: 'xyx' }) };
    expect(rulesBrokenBy([handled(places)], log, promised({ order }))).toEqual(rules);
  });

  test('has an order across members, as far as the clock tells', () => {
    const rulesAt = (time) =>
      rulesBrokenBy(
        [handled('b@1'), handled('a@0', { actor: 'two', time })],
        { t: partitionOf('a b') },
        promised({ order: 'partition' }),
      );

    expect([rulesAt(0), rulesAt(1)]).toEqual([[], ['handling-order']]);
  });

  test.each([
    ['forwards, and then commits', [threw('a@0'), committed(1, { time: 5 })], 'a', []],
    ['commits, and then forwards', [threw('a@0'), committed(1, { time: 4 })], 'a', ['early-commit']],
    ['drops a failed record', [threw('a@0')], '', ['unhandled']],
    ['forwards a record that never failed', [handled('a@0')], 'a', ['needless-forward']],
  ])('%s', (_name, events, forwarded, rules) => {
    const log = { t: partitionOf('a'), retry: partitionOf(forwarded, { time: 5 }) };
    expect(rulesBrokenBy(events, log, promised({ forwardsTo: 'retry' }))).toEqual(rules);
  });
});

describe('a resilient group', () => {
  const promises = { groups: [{ group: 'g', topic: 't', forwardsTo: 'dlt', crashLimit: 2 }] };
  const [unavailable, hanging, abandoned, overdue, crashing] = [
    'unavailable',
    'hanging',
    'abandoned',
    'overdue',
    'crashing',
  ].map((type) => handled('a@0', { type }));
  const notLive = { type: 'not-live', group: 'g', topic: 't', codes: ['MAX_POLL_INTERVAL_EXCEEDED'] };

  test.each([
    ['waits out an outage', [unavailable, unavailable, handled('a@0 b@1')], '', []],
    ['makes a dead letter in an outage', [unavailable, handled('b@1')], 'a', ['outage-forward']],
    ['skips a record in an outage', [unavailable, handled('b@1')], '', ['unhandled']],
    ['retries a hung call', [hanging, abandoned, handled('a@0 b@1')], '', []],
    ['recovers a hung call', [hanging, abandoned, handled('b@1')], 'a', []],
    ['drops a hung call', [hanging, abandoned, handled('b@1')], '', ['unhandled']],
    ['does not abort a hung call', [hanging, overdue, handled('a@0 b@1')], '', ['no-timeout']],
    ['loses a member to a hung call', [hanging, notLive, handled('a@0 b@1')], '', ['not-live']],
    ['sets a crashing record aside', [crashing, crashing, handled('b@1')], 'a', []],
    ['does so too late', [crashing, crashing, crashing, crashing, handled('b@1')], 'a', ['crash-loop']],
    ['blames another record too', [crashing, crashing], 'a b', ['needless-forward']],
    ['drops a crashing record', [crashing, handled('b@1')], '', ['unhandled']],
  ])('%s', (_name, events, deadLetters, rules) => {
    const log = { t: partitionOf('a b'), dlt: partitionOf(deadLetters) };
    expect(rulesBrokenBy(events, log, promises)).toEqual(rules);
  });
});

test.each([
  ['a', 'b', []],
  ['a b!', 'b! b', []],
  ['a', 'b!', ['lost-copy']],
  ['a b', 'b', ['duplicate']],
  ['a', 'b b', ['duplicate']],
])('"a b" copied as "%s", with the dead letters "%s"', (copies, deadLetters, rules) => {
  const log = { from: partitionOf('a b'), to: partitionOf(copies), dlt: partitionOf(deadLetters) };
  expect(rulesBrokenBy([], log, { copies: [{ from: 'from', to: 'to', forwardsTo: 'dlt' }] })).toEqual(rules);
});

test.each([
  ['a! a _ c', []],
  ['a c a', ['duplicate']],
  ['a c!', ['lost-copy']],
  ['a b c', ['phantom']],
  ['c a', ['copy-order']],
])('"a b! c" copied exactly once as "%s"', (ids, rules) => {
  const log = { from: partitionOf('a b! c'), to: partitionOf(ids) };
  expect(rulesBrokenBy([], log, { copies: [{ from: 'from', to: 'to' }] })).toEqual(rules);
});

describe('after a calm', () => {
  const before = [acked('a@0'), handled('a@0'), { type: 'calm', time: 10 }];
  const written = acked('b@1', { time: 20 });
  const draining = (time) => ({ type: 'draining', time });

  test.each([
    ['all moves on in time', [written, handled('b@1', { time: 110 }), draining(500)], []],
    ['a group is late', [written, handled('b@1', { time: 111 })], ['g on t/0 stood still for 101 ms']],
    [
      'a group only repeats',
      [written, handled('a@0', { time: 30 }), draining(500)],
      ['g on t/0 stood still'],
    ],
    ['nothing moves', [draining(500)], ['writing on t/0, g on t/0 stood still for 490 ms']],
    ['the writers stop before the time is up', [draining(50), committed(1, { time: 500 })], []],
  ])('%s', (_name, after, complaints) => {
    const expected = complaints.map((text) => ({ rule: 'stall', message: expect.stringContaining(text) }));
    expect(violationsIn([...before, ...after], {}, { progressMs: 100 })).toEqual(expected);
  });
});

test('a client that failed is a violation', () => {
  expect(violationsIn([{ type: 'crashed', message: 'Fenced.' }], {}, {})).toEqual([
    { rule: 'crash', message: 'one failed: Fenced.' },
  ]);
});

test('histories merge by time, without a line that a kill cut off', async () => {
  const directory = mkdtempSync(join(tmpdir(), 'klamm-history-'));
  const files = [join(directory, 'one'), join(directory, 'two')];
  onTestFinished(() => rmSync(directory, { recursive: true }));

  [{ time: 1 }, { time: 3 }].forEach(appendTo(files[0]));
  appendTo(files[1])({ time: 2 });
  appendFileSync(files[1], '{"time":4,"ty');

  expect(await readHistory(files)).toEqual([{ time: 1 }, { time: 2 }, { time: 3 }]);
});
