import { runInNewContext } from 'node:vm';
import { expect, it } from 'vitest';
import { KafkaError, messageOf, toKafkaError } from '../../../src/support/errors.js';

const refused = (address) => new Error(`connect ECONNREFUSED ${address}`);
const bothRefused = () =>
  Object.assign(new AggregateError([refused('127.0.0.1:5432'), refused('::1:5432')]), {
    code: 'ECONNREFUSED',
  });
const BOTH = 'ECONNREFUSED: connect ECONNREFUSED 127.0.0.1:5432; connect ECONNREFUSED ::1:5432';

class OutOfStock extends Error {}

it.each([
  [bothRefused(), BOTH],
  [new TypeError('fetch failed', { cause: bothRefused() }), `fetch failed: ${BOTH}`],
  [
    new AggregateError([new Error('a'), 'b'], 'All promises were rejected'),
    'All promises were rejected: a; b',
  ],
  [new AggregateError([1, 2, 3, 4, 5, 6, 7]), '1; 2; 3; 4; 5; and 2 more'],
  [new Error('', { cause: new Error('disk full') }), 'disk full'],
  [new Error('Saving failed: disk full', { cause: new Error('disk full') }), 'Saving failed: disk full'],
  [new KafkaError('X', 'Said it all.', { cause: new Error('detail') }), 'Said it all.'],
  [new KafkaError('NO_TEXT', ''), 'NO_TEXT'],
  [new OutOfStock(), 'OutOfStock'],
  [runInNewContext('new RangeError("from another realm")'), 'from another realm'],
  [{ status: 'error', message: 'card declined' }, 'card declined'],
  [{ error: { message: 'quota exceeded' } }, 'quota exceeded'],
  [{ errors: [{ message: 'no such field' }] }, 'no such field'],
  [Object.assign(new Error(), { message: { status: 500 } }), '500'],
  [{ toString: () => 'its own words' }, 'its own words'],
  [[new Error('a'), { code: 7 }], 'a; 7'],
  ['text', 'text'],
  [Symbol('boom'), 'Symbol(boom)'],
  [undefined, 'undefined'],
])('gives the reason for anything thrown (%#)', (thrown, reason) => {
  expect(messageOf(thrown)).toBe(reason);
});

it('leaves out the values of properties that may hold credentials', () => {
  const config = { headers: { Authorization: 'Bearer hunter2' } };

  expect(messageOf({ config, password: 'hunter2' })).toBe('an object with the properties config, password');
  expect(messageOf(new Error('denied', { cause: { code: 401, config } }))).toBe('denied: 401');
});

it('ends, and never throws, on cycles, endless causes, getters and proxies', () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  const endless = () => Object.defineProperty(new Error('again'), 'cause', { get: endless });
  const cyclic = new Error('boom');
  const broken = Object.defineProperty({ code: 'E1' }, 'message', { get: () => JSON.parse('{') });

  revoke();
  cyclic.cause = cyclic;

  expect([cyclic, endless(), broken, new Error('boom', { cause: proxy }), proxy].map(messageOf)).toEqual([
    'boom',
    'again',
    'E1',
    'boom',
    'a value that cannot be printed',
  ]);
  expect(toKafkaError(proxy).code).toBe('UNEXPECTED');
});
