import type { Entry } from '../scheduling/entry.js';

/** Long enough for the lanes to come up with another suspect, if their ordering allows one. */
const DEFER_MS = 20;

/**
 * Lets a member's suspects without a counted crash run before those with one. Repeated kills from outside then hit
 * different records. A record that does cause crashes needs no more restarts for it.
 */
export class SuspectOrder {
  /** How many suspects have asked for their first solo call, and how many of those calls are over. */
  private requested = 0;
  private ended = 0;
  /** The value of `ended` when each suspect was last deferred. */
  private readonly endedWhenDeferred = new WeakMap<Entry, number>();

  /** Returns how long a suspect should wait before it asks again, or 0 once no other suspect has used such a wait. */
  delayFor(suspect: Entry, crashes: number): number {
    if (crashes === 0 || this.endedWhenDeferred.get(suspect) === this.requested) return 0;

    this.endedWhenDeferred.set(suspect, this.ended);
    return crashes * DEFER_MS;
  }

  /** Returns the function to call when the solo call is over. Retries do not count, since they may never end. */
  onRequested(suspect: Entry): (() => void) | undefined {
    if (suspect.deliveries > 0) return undefined;

    this.requested++;

    return () => {
      this.ended++;
    };
  }
}
