/** What the helpers share: the deadline, and the words of a failure. */
import type { Kafka } from '../../client/kafka.js';
import { ConfigError, hasCode, TimeoutError } from '../../support/errors.js';
import { sleep } from '../../support/async.js';
import { anInteger, type Rules, typeOf } from '../../support/options.js';

/** How long a test helper waits. */
export interface WaitOptions {
  /** The default is 4,000, so that the helper can explain itself before Vitest or Jest gives up on the test. */
  timeoutMs?: number;
}

/** Options for a call that has to end by the deadline. */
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

export function countDown(timeoutMs: number): TimeLeft {
  const deadline = performance.now() + timeoutMs;
  return () => ({ timeoutMs: Math.max(1, Math.ceil(deadline - performance.now())) });
}

/** Asks `findObstacle` until it finds none. A timeout names the last that it found. */
export async function waitUntilClear(
  goal: string,
  { timeoutMs = DEFAULT_TIMEOUT_MS }: WaitOptions,
  findObstacle: (timeLeft: TimeLeft) => Promise<string | undefined>,
): Promise<void> {
  const timeLeft = countDown(timeoutMs);
  let obstacle: string | undefined;

  do {
    try {
      obstacle = await findObstacle(timeLeft);
      if (obstacle === undefined) return;
    } catch (error) {
      if (!(error instanceof Error && hasCode(error, 'TIMED_OUT'))) throw error;

      // The deadline cuts the last look short, which says nothing unless there was a failure behind it.
      if (obstacle === undefined || !isOnlyLate(error)) obstacle = error.message;
    }

    await sleep(POLL_INTERVAL_MS);
  } while (timeLeft().timeoutMs > 1);

  throw timedOut(goal, timeoutMs, obstacle);
}

function isOnlyLate(error: Error): boolean {
  return hasCode(error, 'TIMED_OUT') && (!(error.cause instanceof Error) || isOnlyLate(error.cause));
}

export function timedOut(goal: string, timeoutMs: number, findings: string): TimeoutError {
  return new TimeoutError(`Waited ${timeoutMs} ms (timeoutMs) for ${goal}. ${findings}`);
}

export function plural(count: number | bigint, noun: string): string {
  return `${count} ${noun}${Number(count) === 1 ? '' : 's'}`;
}

/** An indented list, each entry on a new line. */
export function listOf<T>(items: readonly T[], describe: (item: T) => string): string {
  const lines = items.slice(0, MAX_LINES).map(describe);
  if (items.length > MAX_LINES) lines.push(`and ${items.length - MAX_LINES} more`);

  return lines.map((line) => `\n  ${line}`).join('');
}
