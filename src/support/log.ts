import { messageOf } from './errors.js';
import { ignore } from './async.js';
import { isThenable } from './callbacks.js';
import { isObject, rule } from './options.js';

/** Receives klamm's log messages. `console`, pino and winston loggers can be passed as they are. */
export interface Logger {
  /** Details that help to trace a fault. */
  debug(message: string): void;
  /** Changes in normal operation, such as a new assignment. */
  info(message: string): void;
  /** A failure that klamm is still trying to recover from. */
  warn(message: string): void;
  /** A failure that needs someone to act. */
  error(message: string): void;
}

const LEVELS = ['debug', 'info', 'warn', 'error'] as const;
const REPEAT_AFTER_MS = 30_000;
const MAX_REMEMBERED = 1000;

export const aLogger = rule(
  'an object with debug, info, warn and error methods',
  (value) => isObject(value) && LEVELS.every((level) => typeof value[level] === 'function'),
);

const warningsOnly: Logger = {
  debug() {},
  info() {},
  warn: (message) => console.warn(`klamm: ${message}`),
  error: (message) => console.error(`klamm: ${message}`),
};

/** A recently logged warning or error, and the messages with the same subject that have been suppressed since. */
interface RepeatedMessage {
  readonly level: 'warn' | 'error';
  loggedAt: number;
  suppressed: number;
  latest: string;
  timer?: NodeJS.Timeout;
}

/**
 * Wraps the user's logger. It ignores errors that the logger throws, and rate-limits repeated failures: of the warnings
 * or errors with the same `subject`, the first is logged at once, and after that the latest is logged every
 * `REPEAT_AFTER_MS` with a count of the others.
 */
export class Log implements Logger {
  private readonly repeats = new Map<string, RepeatedMessage>();
  private isClosed = false;

  constructor(private readonly logger: Logger = warningsOnly) {}

  debug(message: string): void {
    this.write('debug', message);
  }

  info(message: string): void {
    this.write('info', message);
  }

  warn(message: string, subject = message): void {
    this.writeRateLimited('warn', message, subject);
  }

  error(message: string, subject = message): void {
    this.writeRateLimited('error', message, subject);
  }

  /** Logs the suppressed messages, and stops rate-limiting. */
  close(): void {
    this.isClosed = true;
    this.flushRepeats();
  }

  private writeRateLimited(level: RepeatedMessage['level'], message: string, subject: string): void {
    if (this.isClosed) return this.write(level, message);

    const key = `${level} ${subject}`;
    const now = performance.now();
    const earlier = this.repeats.get(key);

    if (earlier && (earlier.suppressed > 0 || now - earlier.loggedAt < REPEAT_AFTER_MS)) {
      earlier.suppressed++;
      earlier.latest = message;
      earlier.timer ??= setTimeout(
        () => this.writeSummary(earlier),
        earlier.loggedAt + REPEAT_AFTER_MS - now,
      ).unref();
      return;
    }

    if (this.repeats.size >= MAX_REMEMBERED) this.flushRepeats();
    this.repeats.set(key, { level, loggedAt: now, suppressed: 0, latest: message });
    this.write(level, message);
  }

  private writeSummary(repeat: RepeatedMessage): void {
    const { level, suppressed, latest, timer } = repeat;
    if (suppressed === 0) return;

    clearTimeout(timer);
    Object.assign(repeat, { loggedAt: performance.now(), suppressed: 0, timer: undefined });
    this.write(level, suppressed > 1 ? `${latest} (and ${suppressed - 1} more like it)` : latest);
  }

  private flushRepeats(): void {
    for (const repeat of this.repeats.values()) this.writeSummary(repeat);
    this.repeats.clear();
  }

  private write(level: keyof Logger, message: string): void {
    try {
      const result: unknown = this.logger[level](message.replace(/\p{Cc}/gu, escape));
      if (isThenable(result)) result.then(ignore, ignore);
    } catch {
      // A broken logger must not break the client, and there is nowhere left to report it.
    }
  }
}

/** Calls a user callback whose result is not needed. If it throws or rejects, the error is logged and not rethrown. */
export function callSafely(log: Log, name: string, call: () => unknown): void {
  const report = (error: unknown): void => log.error(`${name} threw: ${messageOf(error)}`, name);

  try {
    const result = call();
    if (isThenable(result)) result.then(ignore, report);
  } catch (error) {
    report(error);
  }
}

/** Messages can quote record contents, whose control characters could forge log lines or control a terminal. */
function escape(control: string): string {
  return control === '\n' ? '\\n' : `\\x${control.charCodeAt(0).toString(16).padStart(2, '0')}`;
}
