import { Command, CommanderError } from 'commander';
import { KafkaError } from '../support/errors.js';
import { ignore } from '../support/async.js';
import { VERSION } from '../version.js';
import { COMMANDS } from './commands/index.js';
import type { Context } from './context.js';
import { CommandError, ExitCode, exitCodeOf } from './exit.js';
import { inCanonicalOrder } from './habits.js';
import { Notes } from './notes.js';
import { Output, ReaderGone, type OutputStream } from './output.js';

export interface Host extends Pick<Context, 'stdin' | 'env' | 'signal'> {
  readonly stdout: OutputStream;
  readonly stderr: OutputStream;
}

const FOOTER = `
Run "klamm <command> --help" for a command's flags and examples.

Exit codes: 0 done, 1 failed, 2 wrong flags or input, 3 cluster not reachable,
4 login or permission refused, 5 no such topic or group, 130 interrupted.`;

/** Runs one command line, and gives its exit code. */
export async function run(args: readonly string[], { stdout, stderr, ...host }: Host): Promise<number> {
  const context: Context = {
    ...host,
    out: new Output(stdout),
    notes: new Notes(stderr),
    exitCode: ExitCode.ok,
  };

  try {
    await createProgram(context).parseAsync(inCanonicalOrder(args), { from: 'user' });
    return context.exitCode;
  } catch (error) {
    return report(error, context);
  }
}

function createProgram(context: Context): Command {
  const program = new Command('klamm')
    .description('Write to, read from and inspect Apache Kafka.')
    .version(VERSION)
    .enablePositionalOptions()
    .exitOverride()
    .addHelpText('after', FOOTER)
    .configureOutput({
      writeOut: (text) => void context.out.write(text).catch(ignore),
      writeErr: (text) => context.notes.say(text.trimEnd()),
      outputError: (text, write) => write(text.replace(/^error:/, 'klamm:')),
    });

  for (const addCommand of COMMANDS) addCommand(program, context);
  return program;
}

function report(error: unknown, { notes, signal, exitCode }: Context): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? ExitCode.ok : ExitCode.usage;
  if (error instanceof ReaderGone) return exitCode;
  if (signal.aborted && isCausedBy(error, signal.reason)) return ExitCode.failed;

  // Anything else is a bug, whose stack belongs in the report of it.
  const isExpected = error instanceof CommandError || error instanceof KafkaError;
  notes.say(`klamm: ${isExpected ? error.message : String(error instanceof Error ? error.stack : error)}`);

  return exitCodeOf(error);
}

function isCausedBy(error: unknown, cause: unknown): boolean {
  return error === cause || (error instanceof Error && isCausedBy(error.cause, cause));
}
