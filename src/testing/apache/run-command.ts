import { execFile, type ExecFileOptions } from 'node:child_process';

export interface CommandResult {
  status: 'succeeded' | 'failed' | 'missing';
  /** Stdout followed by stderr, or the reason if the program did not start or timed out. */
  output: string;
}

/** Runs a program until it exits. A failure is returned and not thrown, so that the caller can add its own advice. */
export function runCommand(
  command: string,
  args: string[],
  options: ExecFileOptions = {},
): Promise<CommandResult> {
  const { timeout = 120_000 } = options;

  return new Promise((resolve) => {
    const settings = { maxBuffer: 64 << 20, ...options, timeout, encoding: 'utf8' } as const;

    execFile(command, args, settings, (error, stdout, stderr) => {
      const output = (stdout + stderr).trim();

      if (!error) resolve({ status: 'succeeded', output });
      else if (error.code === 'ENOENT') resolve({ status: 'missing', output: error.message });
      else if (error.killed) resolve({ status: 'failed', output: `It did not finish in ${timeout} ms.` });
      else resolve({ status: 'failed', output: output || error.message });
    });
  });
}
