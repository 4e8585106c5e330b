import { format } from 'node:util';
import { runInNewContext } from 'node:vm';
import { describe, expect, it } from 'vitest';
import { DeserializationError } from '../../../src/client/consumer/errors.js';
import { ConfigError } from '../../../src/support/errors.js';
import { RecordHeaders, type HeadersInit } from '../../../src/protocol/records/headers.js';
import type { ConsumerRecord } from '../../../src/protocol/records/record.js';
import { readRecords, writeBatch } from './batches.js';

async function sample(): Promise<ConsumerRecord> {
  const headers: [string, string | null][] = [
    ['trace', 'first'],
    ['gone', null],
    ['empty', ''],
    ['trace', 'last'],
  ];
  const bytes = await writeBatch([{ timestamp: 5, key: Buffer.of(0xff), value: 'grüß', headers }]);
  bytes.writeBigInt64BE(9_007_199_254_740_993n);

  return (await readRecords(bytes))[0]!;
}

describe('a record', () => {
  it('goes through JSON.stringify with its exact offset and no byte lost', async () => {
    expect(JSON.parse(JSON.stringify(await sample()))).toEqual({
      topic: 'orders',
      partition: 3,
      offset: '9007199254740993',
      timestamp: 5,
      key: { type: 'Buffer', data: [0xff] },
      value: 'grüß',
      headers: [
        ['trace', 'first'],
        ['gone', null],
        ['empty', ''],
        ['trace', 'last'],
      ],
    });
  });

  it('goes through JSON.stringify with bigints deep in its value', async () => {
    const record = Object.assign(await sample(), { value: { ids: [2n ** 63n - 1n] } });
    expect(JSON.parse(JSON.stringify(record)).value).toEqual({ ids: ['9223372036854775807'] });
  });

  it('goes through JSON.stringify inside an error', async () => {
    const error = new DeserializationError(await sample(), false, new Error('not JSON'));

    expect(JSON.parse(JSON.stringify(error))).toMatchObject({
      name: 'DeserializationError',
      message: error.message,
      code: error.code,
      offset: '9007199254740993',
    });
  });

  it('shows its offset and headers to console.log', async () => {
    const printed = format(await sample());

    expect(printed).toContain('offset: 9007199254740993n');
    expect(printed).toMatch(/RecordHeaders \[\s+\[ 'trace', 'first' \],\s+\[ 'gone', null \]/);
  });
});

describe('headers', () => {
  it('give the last of a name, and tell null from empty from missing', async () => {
    const { headers } = await sample();

    expect(['trace', 'gone', 'empty', 'other'].map((name) => headers.getString(name))).toEqual([
      'last',
      null,
      '',
      undefined,
    ]);
    expect(headers.get('trace')).toEqual(Buffer.from('last'));
    expect(headers.getAll('trace').map(String)).toEqual(['first', 'last']);
    expect([headers.size, headers.has('gone'), headers.has('other')]).toEqual([4, true, false]);
  });

  it('can be changed in order', async () => {
    const { headers } = await sample();
    headers.set('trace', 'only').delete('empty').append('gone', 'back');

    expect(headers.toJSON()).toEqual([
      ['gone', null],
      ['trace', 'only'],
      ['gone', 'back'],
    ]);
  });

  it('stay as they were when a change is refused', () => {
    const headers = new RecordHeaders({ a: '1' });

    expect(() => headers.set('a', 2 as never)).toThrow(ConfigError);
    expect(headers.toJSON()).toEqual([['a', '1']]);
  });

  it.each<[string, HeadersInit]>([
    ['an object', { a: ['1', '2'], skipped: undefined, b: null }],
    [
      'pairs',
      [
        ['a', '1'],
        ['a', Uint8Array.of(0, 0x32).subarray(1)],
        ['skipped', undefined],
        ['b', null],
      ],
    ],
    ['other headers', new RecordHeaders({ a: ['1', '2'], b: null })],
    ['bytes from another realm', { a: ['1', runInNewContext('Uint8Array.of(0x32)')], b: null }],
  ])('are made from %s', (_, init) => {
    expect(new RecordHeaders(init).toJSON()).toEqual([
      ['a', '1'],
      ['a', '2'],
      ['b', null],
    ]);
  });

  it.each([[null], ['a=1'], [{ a: 1 }], [{ a: {} }], [['a', '1']], [[[1, 'a']]]])('refuse %j', (init) => {
    expect(() => new RecordHeaders(init as never)).toThrow(ConfigError);
  });
});
