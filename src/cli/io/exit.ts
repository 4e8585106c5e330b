/** The command's exit codes, and the mapping from errors to them. */
import { ConfigError, ConnectionError, KafkaError, TimeoutError } from '../../support/errors.js';

export const ExitCode = {
  ok: 0,
  failed: 1,
  usage: 2,
  unreachable: 3,
  denied: 4,
  notFound: 5,
} as const;

/** An expected failure. Only its message is printed, without a stack trace. */
export class CommandError extends Error {
  constructor(
    message: string,
    readonly exitCode: number = ExitCode.failed,
  ) {
    super(message);
  }
}

/** The command line or the input is invalid. */
export class UsageError extends CommandError {
  constructor(message: string) {
    super(message, ExitCode.usage);
  }
}

export function exitCodeOf(error: unknown): number {
  if (error instanceof CommandError) return error.exitCode;
  if (!(error instanceof KafkaError)) return ExitCode.failed;

  if (error instanceof ConfigError) return ExitCode.usage;
  if (error.name === 'AuthenticationError' || error.code.endsWith('_AUTHORIZATION_FAILED'))
    return ExitCode.denied;
  if (['UNKNOWN_TOPIC_OR_PARTITION', 'GROUP_ID_NOT_FOUND'].includes(error.code)) return ExitCode.notFound;
  if (error instanceof ConnectionError || error.name === 'AdvertisedListenerError')
    return ExitCode.unreachable;

  // Any other error may only wrap the real failure, so its cause decides the exit code.
  const exitCode = exitCodeOf(error.cause);
  return exitCode === ExitCode.failed && error instanceof TimeoutError ? ExitCode.unreachable : exitCode;
}
