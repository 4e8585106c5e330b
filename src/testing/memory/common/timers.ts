import { timerDelay } from '../../../support/async.js';

/** Tracks all of a cluster's timers, so that stopping the cluster clears them. */
export class Timers {
  private readonly running = new Set<NodeJS.Timeout>();
  private isStopped = false;

  /** Calls `action` after `ms`. Returns a function that cancels the timer. */
  after(ms: number, action: () => void): () => void {
    const cancel = (): void => {
      clearTimeout(timer);
      this.running.delete(timer);
    };

    const timer = setTimeout(() => {
      cancel();
      action();
    }, timerDelay(ms));

    this.running.add(timer);
    if (this.isStopped) cancel();
    return cancel;
  }

  stop(): void {
    this.isStopped = true;
    for (const timer of this.running) clearTimeout(timer);
  }
}
