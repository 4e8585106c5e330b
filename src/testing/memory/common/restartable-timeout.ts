import type { Timers } from './timers.js';

/** A timeout that can be restarted. Setting it cancels the previous one. */
export class RestartableTimeout {
  private cancelTimer: (() => void) | undefined;

  constructor(private readonly timers: Timers) {}

  get isSet(): boolean {
    return this.cancelTimer !== undefined;
  }

  set(ms: number, action: () => void): void {
    this.cancel();
    this.cancelTimer = this.timers.after(ms, () => {
      this.cancelTimer = undefined;
      action();
    });
  }

  cancel(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
  }
}
