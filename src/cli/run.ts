import { Command, CommanderError } from 'commander';
import { KafkaError } from '../support/errors.js';
import { ignore } from '../support/async.js';
import { VERSION } from '../version.js';
import { COMMANDS } from './commands/index.js';
import type { CommandContext } from './io/context.js';
import { CommandError, ExitCode, exitCodeOf } from './io/exit.js';
import { normalizeArgs } from './flags/compat-flags.js';
import { Stderr } from './io/stderr.js';
import { Stdout, BrokenPipeError, type OutputStream } from './io/stdout.js';

/** What `run` needs from the process. Tests pass their own streams. */
export interface ProcessIo extends Pick<CommandContext, 'stdin' | 'env' | 'signal'> {
  readonly stdout: OutputStream;
  readonly stderr: OutputStream;
}

const FOOTER = `
Run "klamm <command> --help" for a command's flags and examples.

Exit codes: 0 done, 1 failed, 2 wrong flags or input, 3 cluster not reachable,
4 login or permission refused, 5 no such topic or group, 130 interrupted.`;

/** Runs one command line, and returns its exit code. */
export async function run(args: readonly string[], { stdout, stderr, ...io }: ProcessIo): Promise<number> {
  const context: CommandContext = {
    ...io,
    stdout: new Stdout(stdout),
    stderr: new Stderr(stderr),
    exitCode: ExitCode.ok,
  };

  try {
    await createProgram(context).parseAsync(normalizeArgs(args), { from: 'user' });
    return context.exitCode;
  } catch (error) {
    return reportError(error, context);
  }
}

function createProgram(context: CommandContext): Command {
  const program = new Command('klamm')
    .description('Write to, read from and inspect Apache Kafka.')
    .version(VERSION)
    .enablePositionalOptions()
    .exitOverride()
    .addHelpText('after', FOOTER)
    .configureOutput({
      writeOut: (text) => void context.stdout.write(text).catch(ignore),
      writeErr: (text) => context.stderr.print(text.trimEnd()),
      outputError: (text, write) => write(text.replace(/^error:/, 'klamm:')),
    });

  for (const addCommand of COMMANDS) addCommand(program, context);
  return program;
}

/** Prints the error that ended the command, unless there is nothing to add, and returns the exit code. */
function reportError(error: unknown, { stderr, signal, exitCode }: CommandContext): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? ExitCode.ok : ExitCode.usage;
  if (error instanceof BrokenPipeError) return exitCode;
  if (signal.aborted && isCausedBy(error, signal.reason)) return ExitCode.failed;

  // An error of any other class is a bug, so its stack trace is printed for the bug report.
  const isExpected = error instanceof CommandError || error instanceof KafkaError;
  stderr.print(`klamm: ${isExpected ? error.message : String(error instanceof Error ? error.stack : error)}`);

  return exitCodeOf(error);
}

function isCausedBy(error: unknown, cause: unknown): boolean {
  return error === cause || (error instanceof Error && isCausedBy(error.cause, cause));
}
