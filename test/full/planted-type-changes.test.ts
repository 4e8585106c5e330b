import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { RELEASES, unpack } from '../support/releases.js';
import { compareDeclarations } from '../unit/compatibility/type-comparison.js';

describe('the check of types, on a copy of the first release,', () => {
  const [old, copy] = [0, 1].map(() => join(unpack(RELEASES[0]), 'package/dist/esm'));

  it('finds the changes that are planted deep inside it, and no others', () => {
    const plants = [
      ['index.d.ts', 'export { loadConfig }', 'export type { loadConfig }'],
      ['client/producer/options.d.ts', /lingerMs\?: number;/, ''],
      ['client/producer/producer.d.ts', 'flush(options?:', 'flush(options:'],
      ['client/producer/types.d.ts', 'readonly offset: bigint', 'readonly offset: bigint | null'],
      ['listener/options.d.ts', " | 'countTime'", ''],
      ['listener/context.d.ts', 'readonly attempt: number;', ''],
    ];

    const edit = (path, text) =>
      plants.reduce((it, [file, from, to]) => (path === join(copy, file) ? it.replace(from, to) : it), text);

    const [findings] = compareDeclarations([[old, copy].map((it) => join(it, 'index.d.ts'))], edit);

    const expected = [
      /^loadConfig is no longer a value$/,
      /\.lingerMs is removed$/,
      /^Producer\.flush\(/,
      /^RecordMetadata\.offset may now be null$/,
      /no longer has "countTime"$/,
      /\.attempt is removed$/,
    ];

    expect(expected.filter((pattern) => !findings.some((it) => pattern.test(it)))).toEqual([]);
    expect(findings.filter((it) => !expected.some((pattern) => pattern.test(it)))).toEqual([]);
  });
});
