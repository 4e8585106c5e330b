import { keyOf } from './acknowledgements.js';
import type { Lease } from './lease.js';

const placeOf = ({ target, raw }: Lease): string => `${keyOf(target)}@${raw.offset}`;

/**
 * Remembers a session's latest lock on each redelivered record. An acknowledgement names only an offset, so the broker
 * would apply one for an earlier delivery to the latest. Such acknowledgements must not be sent.
 */
export class Redeliveries {
  private readonly latest = new Map<string, Lease>();

  add(leases: readonly Lease[], now: number): void {
    for (const [place, { expiresAt }] of this.latest) if (expiresAt <= now) this.latest.delete(place);
    for (const lease of leases) if (lease.deliveryCount > 1) this.latest.set(placeOf(lease), lease);
  }

  hasReplaced(lease: Lease): boolean {
    return this.latest.size > 0 && (this.latest.get(placeOf(lease)) ?? lease) !== lease;
  }

  clear(): void {
    this.latest.clear();
  }
}
