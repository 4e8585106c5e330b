/** What a caller changes after a send reaches neither an async serde's output nor a template's callbacks. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { readAll } from '../../support/kafka.js';
import { application } from '../../support/listeners.js';
import { stage, topic } from '../error-codes/write-stage.js';

class Counter {
  count = 0;
}

class Account extends Counter {
  readonly #id = 'a';

  get id() {
    return this.#id;
  }
}

/** Sends one value three times, and changes it before each. */
async function sendChanging(value, change, serialize) {
  const { kafka } = await stage();
  const producer = kafka.producer({ value: { serialize } });

  await Promise.all([1, 2, 3].map((count) => (change(value, count), producer.send({ topic, value }))));
  return (await readAll(kafka, topic)).map((record) => String(record.value));
}

const late = (read) => async (value) => (await nextTurn(), String(read(value)));

describe('an async serde writes the value as it was at the call', () => {
  it.each([
    ['an instance', new Counter(), (it, count) => (it.count = count), (it) => it.count],
    ['nested instances', [new Counter()], ([it], count) => (it.count = count), ([it]) => it.count],
    [
      'an ArrayBuffer',
      new ArrayBuffer(1),
      (it, count) => Buffer.from(it).fill(count),
      (it) => Buffer.from(it)[0],
    ],
    ['a DataView', new DataView(new ArrayBuffer(2), 1), (it, n) => it.setInt8(0, n), (it) => it.getInt8(0)],
  ])('for %s', async (_name, value, change, read) => {
    expect(await sendChanging(value, change, late(read))).toEqual(['1', '2', '3']);
  });

  it('for an instance with private fields that it reads at once', async () => {
    const change = (account, count) => (account.count = count);
    const serialize = async ({ id, count }) => `${id}${count}`;

    expect(await sendChanging(new Account(), change, serialize)).toEqual(['a1', 'a2', 'a3']);
  });
});

describe("a template's callback", () => {
  function* reusing() {
    const record = { topic, value: Buffer.alloc(1), headers: { n: '' } };

    for (const text of ['a', 'b']) {
      record.value.write(text);
      record.headers.n = text;
      yield record;
    }
  }

  it.each([
    ['send', (template) => Promise.all(Array.from(reusing(), (record) => template.send(record)))],
    ['sendAll of arrays', (template) => Promise.all(Array.from(reusing(), (it) => template.sendAll([it])))],
    ['sendAll of an iterable', (template) => template.sendAll(reusing())],
  ])('gets a reused record as it was sent: %s', async (_name, send) => {
    const { kafka } = await stage();
    const told = [];

    await send(
      application(kafka).template({ onSuccess: (it) => told.push(String(it.value) + it.headers.n) }),
    );
    expect(told).toEqual(['aa', 'bb']);
  });

  it('gets the very record if that is unchanged', async () => {
    const { kafka } = await stage();
    const [record, told] = [{ topic, value: Buffer.from('a') }, []];

    await application(kafka)
      .template({ onSuccess: (it) => told.push(it) })
      .send(record);
    expect(told[0]).toBe(record);
  });
});
