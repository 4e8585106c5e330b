import { createLifetime, ignore } from './async.js';

export type Attempt<T> = (signal: AbortSignal) => Promise<T>;

/**
 * Starts the attempts in order and returns the first successful result. The next attempt starts when one fails or has
 * been pending for `staggerMs`, so a host that drops packets delays the others by no more than that.
 *
 * After a success, the signal of the other attempts is aborted, and any later result is passed to `discard`. If all
 * fail, it rejects with what `combine` makes of their errors, which are in the order of the attempts.
 */
export function firstSuccess<T>(
  attempts: readonly Attempt<T>[],
  {
    staggerMs,
    combine,
    discard = ignore,
  }: { staggerMs: number; combine: (errors: unknown[]) => unknown; discard?: (late: T) => void },
): Promise<T> {
  return new Promise((resolve, reject) => {
    const race = createLifetime();
    const errors: unknown[] = [];
    let started = 0;
    let failed = 0;
    let timer: NodeJS.Timeout | undefined;

    function succeed(result: T): void {
      if (race.signal.aborted) return discard(result);

      clearTimeout(timer);
      resolve(result);
      race.abort('Another attempt succeeded.');
    }

    function startNext(): void {
      clearTimeout(timer);

      const index = started;
      const attempt = attempts[index];
      if (!attempt || race.signal.aborted) return;

      if (++started < attempts.length) timer = setTimeout(startNext, staggerMs);

      attempt(race.signal).then(succeed, (error: unknown) => {
        errors[index] = error;
        if (++failed === attempts.length) reject(combine(errors));
        else startNext();
      });
    }

    startNext();
  });
}
