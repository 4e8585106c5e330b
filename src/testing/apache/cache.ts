/**
 * A cache on disk for jars and class archives. Each entry is a directory that is built once, and shared by all of the
 * user's processes.
 */
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { KafkaError, messageOf } from '../../support/errors.js';

const LOCK_LIFETIME_MS = 300_000;

export function cacheDirectory(): string {
  const { KLAMM_CACHE_DIR, XDG_CACHE_HOME, LOCALAPPDATA } = process.env;

  if (KLAMM_CACHE_DIR) return resolve(KLAMM_CACHE_DIR);
  if (XDG_CACHE_HOME) return resolve(XDG_CACHE_HOME, 'klamm');
  if (process.platform === 'win32' && LOCALAPPDATA) return join(LOCALAPPDATA, 'klamm');
  return join(homedir(), process.platform === 'darwin' ? 'Library/Caches' : '.cache', 'klamm');
}

/**
 * Returns a name for a cache entry. It includes a hash of the inputs, so a change to any of them leads to a new entry.
 */
export function entryName(prefix: string, ...inputs: string[]): string {
  return `${prefix}-${createHash('sha256').update(JSON.stringify(inputs)).digest('hex').slice(0, 12)}`;
}

/**
 * Returns the path of a cache entry, and calls `build` to fill it if it is missing. The entry is built in a temporary
 * directory and then renamed, so no process sees it half built. The lock only avoids building it twice.
 */
export async function cached(name: string, build: (directory: string) => Promise<void>): Promise<string> {
  const entry = join(cacheDirectory(), name);
  const lock = `${entry}.lock`;
  if (existsSync(entry)) return entry;

  await acquireLock(lock);

  try {
    if (!existsSync(entry)) await buildAtomically(entry, build);
    return entry;
  } finally {
    await rm(lock, { force: true });
  }
}

async function buildAtomically(entry: string, build: (directory: string) => Promise<void>): Promise<void> {
  const temporary = await mkdtemp(`${entry}.partial-`);

  try {
    await build(temporary);
    await rename(temporary, entry);
  } catch (error) {
    if (!existsSync(entry)) throw error;
  } finally {
    await rm(temporary, { recursive: true, force: true });
  }
}

async function acquireLock(lock: string): Promise<void> {
  try {
    await mkdir(cacheDirectory(), { recursive: true });
    while (!(await tryLock(lock))) await sleep(100);
  } catch (cause) {
    throw new KafkaError(
      'CACHE_NOT_WRITABLE',
      `Apache Kafka is cached in ${cacheDirectory()}, which cannot be written to (${messageOf(cause)}). ` +
        'Set KLAMM_CACHE_DIR to a directory that can.',
      { cause },
    );
  }
}

async function tryLock(lock: string): Promise<boolean> {
  try {
    await writeFile(lock, String(process.pid), { flag: 'wx' });
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }

  if (await isAbandoned(lock).catch(() => false)) await rm(lock, { force: true });
  return false;
}

async function isAbandoned(lock: string): Promise<boolean> {
  const [owner, { mtimeMs }] = await Promise.all([readFile(lock, 'utf8'), stat(lock)]);
  return Date.now() - mtimeMs > LOCK_LIFETIME_MS || (owner !== '' && !isAlive(Number(owner)));
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}
