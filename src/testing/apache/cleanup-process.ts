import { type ChildProcess, type ChildProcessByStdio, spawn } from 'node:child_process';
import { rm } from 'node:fs/promises';
import type { Writable } from 'node:stream';

/**
 * The child's program. Each line on its stdin lists the ids of all running JVMs. When stdin closes, it kills those on
 * the last complete line and deletes the directory.
 */
const SCRIPT = `
let input = '';
process.stdin.on('data', (chunk) => (input += chunk)).on('close', () => {
  for (const pid of JSON.parse(input.split('\\n').at(-2) ?? '[]')) {
    try { process.kill(pid, 'SIGKILL'); } catch {}
  }
  const remove = (attempts) => require('node:fs').rm(process.argv[1], { recursive: true, force: true }, (error) => {
    if (error && attempts > 0) setTimeout(remove, 100, attempts - 1);
  });
  remove(100);
});
`;

/**
 * A small child process that kills a cluster's JVMs and deletes its directory if this process dies first, even by
 * SIGKILL. The JVMs also exit when their parent does, but a paused JVM cannot, and none of them can delete the
 * directory after the others have exited.
 */
export class CleanupProcess {
  private readonly child: ChildProcessByStdio<Writable, null, null>;
  private readonly exited: Promise<unknown>;
  private readonly pids = new Set<number>();

  constructor(private readonly directory: string) {
    this.child = spawn(process.execPath, ['-e', SCRIPT, directory], {
      stdio: ['pipe', 'ignore', 'ignore'],
      // With its own process group, it survives a signal that is sent to this process's group.
      detached: true,
      windowsHide: true,
      env: { ...process.env, NODE_OPTIONS: '', ELECTRON_RUN_AS_NODE: '1' },
    });

    this.exited = new Promise((resolve) => this.child.on('exit', resolve).on('error', resolve));
    this.child.stdin.on('error', () => {});
    this.child.unref();
  }

  watch(child: ChildProcess): void {
    const { pid } = child;
    if (pid === undefined) return;

    this.pids.add(pid);
    this.sendPids();

    // After the exit, the operating system may reuse the id for an unrelated process.
    child.once('exit', () => {
      this.pids.delete(pid);
      this.sendPids();
    });
  }

  /** Deletes the directory and ends the child process. The watched processes must have exited. */
  async close(): Promise<void> {
    try {
      await rm(this.directory, { recursive: true, force: true, maxRetries: 5 });
    } finally {
      this.child.ref();
      this.child.stdin.end();
      await this.exited;
    }
  }

  private sendPids(): void {
    this.child.stdin.write(`${JSON.stringify([...this.pids])}\n`);
  }
}
