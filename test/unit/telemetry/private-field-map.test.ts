import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { createPrivateFieldMap } from '../../../src/opentelemetry/private-field-map.js';

it('keeps the latest value of each object, apart from other tables and out of sight', () => {
  const [table, other] = [createPrivateFieldMap(), createPrivateFieldMap()];
  const [record, batch] = [{ offset: 1 }, []];

  table.set(record, 'first');
  table.set(record, 'second');
  other.set(batch, 'third');

  expect([table.get(record), table.get(batch)]).toEqual(['second', undefined]);
  expect([other.get(record), other.get(batch)]).toEqual([undefined, 'third']);
  expect(inspect(record, { showHidden: true })).toBe('{ offset: 1 }');
});
