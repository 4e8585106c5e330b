/** The releases that every later commit is held to. See docs/compatibility.md. */
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { afterAll } from 'vitest';

export interface Release {
  readonly version: string;
  readonly commit: string;
  readonly sha256: string;
}

export const RELEASES: Release[] = JSON.parse(readFileSync('test/releases/index.json', 'utf8'));

/**
 * Gives a folder with the release's `package/` and `examples/`, which lasts for the running suite. It is inside the
 * checkout, so that the package finds its dependencies, and the examples find this commit as `klamm`.
 */
export function unpack({ version, sha256 }: Release): string {
  const path = `test/releases/${version}.tar.gz`;
  const archive = readFileSync(path);

  if (createHash('sha256').update(archive).digest('hex') !== sha256)
    throw new Error(`${path} is not the file that was kept. A release never changes: restore it from git.`);

  mkdirSync('.reports', { recursive: true });
  const folder = resolve(mkdtempSync(join('.reports', `release-${version}-`)));

  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  execFileSync('tar', ['-xzf', '-', '-C', folder], { input: archive });
  return folder;
}

/** Loads a built module as Node does. An `import` would have Vite compile it again. */
export function load(path: string) {
  return createRequire(import.meta.url)(path);
}
