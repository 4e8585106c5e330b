import type { AcquisitionLock } from './acquisition-lock.js';

/** Acquired records that wait for a share consumer's loop or a share listener's handler, oldest first. */
export class AcquiredQueue {
  private locks: AcquisitionLock[] = [];
  private head = 0;

  get isEmpty(): boolean {
    return this.head === this.locks.length;
  }

  add(locks: readonly AcquisitionLock[]): void {
    this.locks = this.toArray().concat(locks);
    this.head = 0;
  }

  peek(): AcquisitionLock | undefined {
    return this.locks[this.head];
  }

  shift(): AcquisitionLock | undefined {
    return this.locks[this.head++];
  }

  /** Drops records from the front until one is still held, and returns whether one is. */
  skipLost(isHeld: (lock: AcquisitionLock) => boolean): boolean {
    while (!this.isEmpty && !isHeld(this.peek()!)) this.head++;
    return !this.isEmpty;
  }

  toArray(): AcquisitionLock[] {
    return this.locks.slice(this.head);
  }

  clear(): void {
    this.locks = [];
    this.head = 0;
  }
}
