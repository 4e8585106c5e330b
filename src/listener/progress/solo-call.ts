/**
 * Lets one suspect at a time run with no other call beside it. A crash ends the whole process, so this state is global:
 * it covers every listener with `maxCrashes`, in every application of the process.
 */
import { Mutex } from '../../support/async.js';

/** A group member whose calls wait while a suspect runs alone. */
export interface GuardedMember {
  /** Resolves once none of its calls is running, or `isCancelled` returns true. */
  whenQuiet(isCancelled: () => boolean): Promise<void>;
  /** Lets it start calls again. */
  resume(): void;
}

export interface SoloCall {
  /** The suspect, for messages. */
  readonly description: string;
  /** On the clock of `performance.now()`. */
  readonly since: number;
}

export const guardedMembers = new Set<GuardedMember>();

const mutex = new Mutex();
let soloCall: SoloCall | undefined;

/** While this returns a solo call, no call may start but the suspect's. */
export function currentSoloCall(): SoloCall | undefined {
  return soloCall;
}

/** Waits for earlier solo calls and for all running calls, and then runs `work`, unless it has been cancelled by then. */
export function runExclusively(
  description: string,
  isCancelled: () => boolean,
  work: () => Promise<void>,
): Promise<void> {
  return mutex.run(async () => {
    // Lets the calls start that the previous solo call has held back, so that a long series of suspects cannot starve them.
    await new Promise((resolve) => setImmediate(resolve));
    if (isCancelled()) return;

    soloCall = { description, since: performance.now() };

    try {
      await Promise.all(Array.from(guardedMembers, (member) => member.whenQuiet(isCancelled)));
      if (!isCancelled()) await work();
    } finally {
      soloCall = undefined;
      for (const member of guardedMembers) member.resume();
    }
  });
}
