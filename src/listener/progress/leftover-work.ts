import type { AbandonedCalls } from '../limits/abandoned-calls.js';
import { UNACKED } from '../scheduling/entry.js';
import type { Scheduler } from '../scheduling/scheduler.js';

/** Such work may never end, so each piece of it delays solo calls only once, and for this long. */
const MAX_WAIT_MS = 10_000;

/**
 * The work of a member's calls that goes on after they have given up their slots: calls that `callTimeoutMs` has
 * abandoned, and whatever leads to a late `ack()`. It can end the process as a running call can.
 */
export class LeftoverWork {
  private readonly waits = new WeakMap<object, { readonly delivery: number; readonly until: number }>();

  constructor(
    private readonly scheduler: Scheduler,
    private readonly isManual: boolean,
    private readonly abandonedCalls: AbandonedCalls | undefined,
  ) {}

  /** Whether there is any that is still worth waiting for. */
  isPending(): boolean {
    const now = performance.now();
    let until = 0;

    for (const call of this.abandonedCalls?.running ?? [])
      until = Math.max(until, this.deadlineOf(call, 0, now));
    if (!this.isManual) return now < until;

    for (const lane of this.scheduler.lanes.values())
      for (let entry = lane.firstEntry; entry; entry = entry.next)
        if (entry.outcome === UNACKED) until = Math.max(until, this.deadlineOf(entry, entry.deliveries, now));

    return now < until;
  }

  private deadlineOf(work: object, delivery: number, now: number): number {
    if (this.waits.get(work)?.delivery !== delivery)
      this.waits.set(work, { delivery, until: now + MAX_WAIT_MS });
    return this.waits.get(work)!.until;
  }
}
