import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { serdes } from '../../../src/serde/index.js';
import { snapshot } from '../../../src/support/snapshot.js';
import { seed } from '../../support/seed.js';
import { Cat, write } from './support.js';

const textOf = (value: unknown) => String(write(serdes.json(), value).data);

const circular = { next: {} };
Object.assign(circular.next, { back: circular });

class Money {
  readonly #cents = 5;

  get cents() {
    return this.#cents;
  }
}

class Ping {
  get type() {
    return 'ping';
  }
}

describe('serdes.json()', () => {
  it.each([
    [{ tags: new Set(['a', 1n]) }, '{"tags":["a",1]}'],
    [[new Map([['a', new Map([[1, new Set()]])]])], '[{"a":{"1":[]}}]'],
    [{ why: new RangeError('Too far.') }, '{"why":{"name":"RangeError","message":"Too far."}}'],
    [{ at: new Date(0), cat: new Cat('Tom') }, '{"at":"1970-01-01T00:00:00.000Z","cat":{"name":"Tom"}}'],
    [{ event: new Ping() }, '{"event":{}}'],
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
    [{ price: new Money() }, 'an instance of Money, at $.price.'],
    [{ price: new (class Euro extends Money {})() }, 'an instance of Euro, at $.price.'],
    [circular, 'a circular reference, at $.next.back'],
  ])('refuses %o, and says where', (value, message) => {
    expect(() => textOf(value)).toThrow(message);
  });

  it('writes what JSON.rawJSON made as it is, also from the copy that an async serde gets', () => {
    // Node 20 has it behind a flag, which takes effect in a new realm.
    setFlagsFromString('--harmony-json-parse-with-source');
    const json = runInNewContext('JSON');
    vi.stubGlobal('JSON', json);
    onTestFinished(() => void vi.unstubAllGlobals());

    const value = { total: json.rawJSON('1.10') };
    expect([textOf(value), textOf(snapshot(value))]).toEqual(['{"total":1.10}', '{"total":1.10}']);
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
