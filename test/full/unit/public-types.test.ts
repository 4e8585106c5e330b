/** These read the built package, which `npm run test:full` builds first. */
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe, expect, it } from 'vitest';
import { outputOf } from '../../support/processes.js';
import { load, RELEASES, unpack } from '../../support/releases.js';
import { scratchDirectory } from '../../support/script.js';
import { compareDeclarations } from '../../unit/compatibility/type-comparison.js';

const manifestIn = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
const current = manifestIn('.');

it('the report of the public types is up to date', async () => {
  const folder = await scratchDirectory();
  await outputOf(process.execPath, ['scripts/api-report.js', folder]);

  const [kept, fresh] = ['api', folder].map((it) => readFileSync(join(it, 'klamm.api.md'), 'utf8'));
  expect(kept, 'Run `npm run api-report`, and review the diff').toBe(fresh);
});

it('still holds the first release, as it was kept', () => {
  expect(RELEASES[0]).toEqual({
    version: '0.1.0',
    commit: '05f4a9809235c6bb9ca1e45263aca9d2da7bcb5c',
    sha256: '641c016dd733a026539d108f227a6b7430f2a9aea70191a4101b9778299b75f8',
  });
});

describe.each(RELEASES)('of release $version,', (release) => {
  const folder = join(unpack(release), 'package');
  const released = manifestIn(folder);
  const subpaths = Object.keys(released.exports).filter((subpath) => released.exports[subpath].import);

  const filesOf = (subpath, condition) => [
    join(folder, released.exports[subpath].import[condition]),
    resolve(current.exports[subpath].import[condition]),
  ];

  it('every entry point, command and version of Node is still there', () => {
    for (const [subpath, conditions] of Object.entries(released.exports)) {
      expect(Object.keys(current.exports)).toContain(subpath);
      expect(Object.keys(current.exports[subpath])).toEqual(expect.arrayContaining(Object.keys(conditions)));
    }

    expect(Object.keys(current.bin)).toEqual(expect.arrayContaining(Object.keys(released.bin)));
    expect(current.engines).toEqual(released.engines);
  });

  it.each(subpaths)('every value that %s exports is still there at run time', (subpath) => {
    const [old, now] = filesOf(subpath, 'default').map(load);

    expect(Object.keys(old)).not.toEqual([]);
    expect(Object.keys(old).filter((name) => typeof now[name] !== typeof old[name])).toEqual([]);
  });

  it('no type is removed or narrowed', () => {
    expect(compareDeclarations(subpaths.map((subpath) => filesOf(subpath, 'types'))).flat()).toEqual([]);
  });
});
