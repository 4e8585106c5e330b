/** Builds the package as users get it, outside the checkout, so that other tests can go on using dist/. */
import { existsSync } from 'node:fs';
import { cp, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { outputOf } from './processes.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Lists the files that a commit of the whole working tree would contain. */
export async function listWorkingTree(): Promise<string[]> {
  const args = ['ls-files', '-z', '-co', '--exclude-standard', '--', ':!node_modules'];
  const listing = await outputOf('git', args, { cwd: ROOT });

  return listing.split('\0').filter((path) => path && existsSync(join(ROOT, path)));
}

/** Copies the working tree, with its uncommitted changes but without dist/ and node_modules/. */
export async function copyWorkingTree(destination: string): Promise<void> {
  for (const path of await listWorkingTree()) await cp(join(ROOT, path), join(destination, path));
}

/** Runs `npm pack`, which also builds. Returns the tarball's path and the paths of the files in it. */
export async function pack(clone: string): Promise<{ tarball: string; files: string[] }> {
  const [{ filename, files }] = JSON.parse(await outputOf('npm', ['pack', '--json'], { cwd: clone }));

  return { tarball: join(clone, filename), files: files.map(({ path }) => path) };
}

/** Packs a copy of the working tree in `scratch`. It borrows the checkout's dependencies, which saves an install. */
export async function packWorkingTree(scratch: string): ReturnType<typeof pack> {
  const clone = join(scratch, 'clone');

  await copyWorkingTree(clone);
  await symlink(join(ROOT, 'node_modules'), join(clone, 'node_modules'), 'junction');
  return pack(clone);
}
