import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { serdes } from '../../../src/serde/index.js';
import { seed } from '../../support/seed.js';
import { Cat, write } from './support.js';

const textOf = (value: unknown) => String(write(serdes.json(), value).data);

const circular = { next: {} };
Object.assign(circular.next, { back: circular });

describe('serdes.json()', () => {
  it.each([
    [{ tags: new Set(['a', 1n]) }, '{"tags":["a",1]}'],
    [[new Map([['a', new Map([[1, new Set()]])]])], '[{"a":{"1":[]}}]'],
    [{ why: new RangeError('Too far.') }, '{"why":{"name":"RangeError","message":"Too far."}}'],
    [{ at: new Date(0), cat: new Cat('Tom') }, '{"at":"1970-01-01T00:00:00.000Z","cat":{"name":"Tom"}}'],
    [{ missing: undefined, method() {}, list: [undefined] }, '{"list":[null]}'],
  ])('writes %o faithfully', (value, text) => {
    expect(textOf(value)).toBe(text);
  });

  it.each([
    [NaN, 'JSON cannot hold NaN.'],
    [new Date(NaN), 'JSON cannot hold an invalid Date.'],
    [{ lines: [{ total: Infinity }] }, 'Infinity, at $.lines[0].total.'],
    [{ due: new Set([new Date(NaN)]) }, 'an invalid Date, at $.due[0].'],
    [{ byOwner: new Map([[{}, 1]]) }, /A key in JSON cannot be .*, at \$\.byOwner\./],
    [{ byId: new Map<unknown, number>().set(1, 1).set('1', 2) }, /equal as text.*, at \$\.byId\./],
    [{ user: Promise.resolve() }, 'an instance of Promise, at $.user.'],
    [{ match: /a/ }, 'an instance of RegExp, at $.match.'],
    [circular, 'a circular reference, at $.next.back'],
  ])('refuses %o, and says where', (value, message) => {
    expect(() => textOf(value)).toThrow(message);
  });

  it('writes all that JSON can hold as JSON.stringify does', () => {
    fc.assert(
      fc.property(fc.jsonValue(), (value) => {
        expect(textOf({ value })).toBe(JSON.stringify({ value }));
      }),
      { seed },
    );
  });
});
