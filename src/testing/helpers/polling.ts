/** What the test helpers share: polling until a deadline, and formatting the message of a timeout. */
import type { Kafka } from '../../client/kafka.js';
import { ConfigError, hasCode, TimeoutError } from '../../support/errors.js';
import { sleep } from '../../support/async.js';
import { anInteger, type Rules, typeOf } from '../../support/options.js';

/** How long a test helper waits. */
export interface WaitOptions {
  /** The default is 4,000, so that the helper rejects with an explanation before Vitest or Jest times the test out. */
  timeoutMs?: number;
}

/** Returns the time until the deadline, as options for an admin call. It is never less than 1 ms. */
export type TimeLeft = () => { timeoutMs: number };

export const DEFAULT_TIMEOUT_MS = 4000;
export const WAIT_RULES: Rules<WaitOptions> = { timeoutMs: anInteger(1) };

const POLL_INTERVAL_MS = 10;
const MAX_LINES = 20;

export function checkClient(owner: string, kafka: Kafka): void {
  if (typeof kafka?.consumer === 'function') return;
  throw new ConfigError(
    `${owner} takes a client, as in new Kafka({ bootstrapServers }), but got ${typeOf(kafka)}.`,
  );
}

export function startCountdown(timeoutMs: number): TimeLeft {
  const deadline = performance.now() + timeoutMs;
  return () => ({ timeoutMs: Math.max(1, Math.ceil(deadline - performance.now())) });
}

/**
 * Calls `findUnmetCondition` repeatedly until it returns undefined. Until then it returns a description of what is
 * still missing, and the last description goes into the timeout error.
 */
export async function pollUntilMet(
  goal: string,
  { timeoutMs = DEFAULT_TIMEOUT_MS }: WaitOptions,
  findUnmetCondition: (timeLeft: TimeLeft) => Promise<string | undefined>,
): Promise<void> {
  const timeLeft = startCountdown(timeoutMs);
  let unmetCondition: string | undefined;

  do {
    try {
      unmetCondition = await findUnmetCondition(timeLeft);
      if (unmetCondition === undefined) return;
    } catch (error) {
      if (!(error instanceof Error && hasCode(error, 'TIMED_OUT'))) throw error;

      // The deadline usually interrupts the last check. That timeout replaces the previous description only if another
      // error caused it.
      if (unmetCondition === undefined || !isPlainTimeout(error)) unmetCondition = error.message;
    }

    await sleep(POLL_INTERVAL_MS);
  } while (timeLeft().timeoutMs > 1);

  throw waitTimeoutError(goal, timeoutMs, unmetCondition);
}

function isPlainTimeout(error: Error): boolean {
  return hasCode(error, 'TIMED_OUT') && (!(error.cause instanceof Error) || isPlainTimeout(error.cause));
}

export function waitTimeoutError(goal: string, timeoutMs: number, details: string): TimeoutError {
  return new TimeoutError(`Waited ${timeoutMs} ms (timeoutMs) for ${goal}. ${details}`);
}

export function plural(count: number | bigint, noun: string): string {
  return `${count} ${noun}${Number(count) === 1 ? '' : 's'}`;
}

/** Formats items as an indented list, each on a new line. */
export function formatList<T>(items: readonly T[], describe: (item: T) => string): string {
  const lines = items.slice(0, MAX_LINES).map(describe);
  if (items.length > MAX_LINES) lines.push(`and ${items.length - MAX_LINES} more`);

  return lines.map((line) => `\n  ${line}`).join('');
}
