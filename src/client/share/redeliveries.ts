import { keyOf } from './acknowledgements.js';
import type { AcquisitionLock } from './acquisition-lock.js';

const recordKeyOf = ({ target, raw }: AcquisitionLock): string => `${keyOf(target)}@${raw.offset}`;

/**
 * Remembers a session's latest lock on each redelivered record. An acknowledgement names only an offset, so the broker
 * would apply one for an earlier delivery to the latest. Such acknowledgements must not be sent.
 */
export class Redeliveries {
  private readonly latest = new Map<string, AcquisitionLock>();

  add(locks: readonly AcquisitionLock[], now: number): void {
    for (const [key, { expiresAt }] of this.latest) if (expiresAt <= now) this.latest.delete(key);
    for (const lock of locks) if (lock.deliveryCount > 1) this.latest.set(recordKeyOf(lock), lock);
  }

  hasReplaced(lock: AcquisitionLock): boolean {
    return this.latest.size > 0 && (this.latest.get(recordKeyOf(lock)) ?? lock) !== lock;
  }

  clear(): void {
    this.latest.clear();
  }
}
