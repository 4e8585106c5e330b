/** A terminal in which a test types the commands of a manual page, and reads their output. */
import { once } from 'node:events';
import { spawn, type ChildProcess } from 'node:child_process';
import { stripVTControlCharacters } from 'node:util';
import { until } from './wait.js';

const linesOf = (text: string) =>
  text
    .split('\n')
    .map((line) => line.trim().replace(/\s+/g, ' '))
    .filter(Boolean);

/** In expected output, `…` stands for any text, and on a line of its own for any number of lines. */
function patternOf(expected: string): RegExp {
  const lines = linesOf(expected).map((line) =>
    line === '…' ? '(.*\n)*?' : `${line.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&').replaceAll('…', '.*')}\n`,
  );

  return new RegExp(`^${lines.join('')}`);
}

export class Terminal {
  private command = '';
  private child: ChildProcess | undefined;
  private ended: Promise<(number | string | null)[]> = Promise.resolve([0]);
  /** Standard output and standard error, from the first line that no `read` has matched yet. */
  private unread = '';

  constructor(private readonly env: NodeJS.ProcessEnv) {}

  /** Waits for the previous command, and then starts this one without waiting for it. */
  async type(command: string, cwd: string): Promise<void> {
    await this.finish();

    // Detached, so that the command and its children form a process group that `signal` can reach.
    const child = spawn('bash', ['-ec', `exec 2>&1\n${command}`], {
      cwd,
      env: this.env,
      detached: true,
      stdio: ['ignore', 'pipe', 'ignore'],
    });

    child.stdout.setEncoding('utf8').on('data', (text) => (this.unread += stripVTControlCharacters(text)));
    Object.assign(this, { command, child, ended: once(child, 'close'), unread: '' });
  }

  /** Waits until the next lines of output are the expected ones. Spacing and blank lines are ignored. */
  async read(expected: string): Promise<void> {
    const pattern = patternOf(expected);

    const consume = () => {
      const end = this.unread.lastIndexOf('\n') + 1;
      const text = linesOf(this.unread.slice(0, end))
        .map((line) => `${line}\n`)
        .join('');
      if (!pattern.test(text)) return false;

      this.unread = text.replace(pattern, '') + this.unread.slice(end);
      return true;
    };

    const hasEnded = () => this.child?.stdout?.closed;
    let isMatch = false;

    await until(() => (isMatch = consume()) || hasEnded(), 'output', 180_000).catch(() => {});
    if (!isMatch)
      throw new Error(`${this.command}\nshould print:\n${expected}\nbut printed:\n${this.unread}`);
  }

  /** Waits for the command, and throws unless it exits with status 0. */
  async finish(): Promise<void> {
    const [status, signal] = await this.ended;
    if (status !== 0) throw new Error(`${this.command}\nended with ${status ?? signal}:\n${this.unread}`);
  }

  /** Signals the command and its children, if it is still running. */
  signal(name: NodeJS.Signals): void {
    if (this.child?.pid && this.child.exitCode === null && !this.child.signalCode)
      process.kill(-this.child.pid, name);
  }

  async close(): Promise<void> {
    this.signal('SIGKILL');
    await this.ended;
  }
}
