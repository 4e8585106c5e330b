/** The built package, loaded by its own name. `npm test` builds it first. */
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import * as klamm from '../../src/index.js';
import * as testing from '../../src/testing/index.js';
import { VERSION } from '../../src/version.js';
import { outputOf, WITHOUT_REQUIRE_OF_ESM } from '../support/processes.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const readJson = async (path: string) => JSON.parse(await readFile(ROOT + path, 'utf8'));

it.each([
  { way: 'import', load: 'await import', flags: ['--input-type=module'] },
  { way: 'require', load: 'require', flags: [] },
  {
    way: 'require, on a Node that cannot require ES modules',
    load: 'require',
    flags: WITHOUT_REQUIRE_OF_ESM,
  },
])('gives every export to $way', async ({ load, flags }) => {
  const script = `console.log(JSON.stringify([${load}('klamm'), ${load}('klamm/testing')].map(Object.keys)))`;
  const names = JSON.parse(await outputOf(process.execPath, [...flags, '-e', script], { cwd: ROOT }));

  expect(names.map((list) => new Set(list))).toEqual(
    [klamm, testing].map((api) => new Set(Object.keys(api))),
  );
});

it('tells brokers the version in package.json', async () => {
  expect(VERSION).toBe((await readJson('package.json')).version);
});

it.each(['package-lock.json', 'bench/package-lock.json', 'scripts/api-docs/package-lock.json'])(
  'ties %s to no registry',
  async (path) => {
    const packages: [string, object][] = Object.entries((await readJson(path)).packages);

    expect(packages.length).toBeGreaterThan(1);
    expect(packages.filter(([, entry]) => 'resolved' in entry)).toEqual([]);
  },
);
