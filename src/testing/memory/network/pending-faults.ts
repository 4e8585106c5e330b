import { Deferred } from '../../../support/async.js';
import type { Fault, FaultOptions } from '../../fault.js';
import type { MemoryBroker } from '../cluster/memory-broker.js';

/** What an injected fault does to a request. */
export interface FaultEffect {
  readonly errorCode?: number;
  readonly delayMs?: number;
  readonly dropsResponse?: boolean;
}

interface PendingFault extends FaultOptions {
  readonly api: string;
  readonly effect: FaultEffect;
  readonly spent: Deferred;
  hits: number;
}

/** The injected faults that are waiting for requests. If several match a request, only the oldest applies. */
export class PendingFaults {
  private readonly pending = new Set<PendingFault>();

  add(api: string, effect: FaultEffect, options: FaultOptions): Fault {
    const fault: PendingFault = { ...options, api, effect, spent: new Deferred(), hits: 0 };
    this.pending.add(fault);

    return {
      get hits() {
        return fault.hits;
      },
      spent: fault.spent.promise,
      cancel: () => this.remove(fault),
    };
  }

  /** Returns the effect for a request, which is empty if no fault matches, and counts the hit. */
  take(api: string, broker: MemoryBroker, clientId: string): FaultEffect {
    for (const fault of this.pending) {
      if (fault.api !== api) continue;
      if ((fault.nodeId ?? broker.nodeId) !== broker.nodeId) continue;
      if ((fault.clientId ?? clientId) !== clientId) continue;

      if (++fault.hits >= (fault.times ?? 1)) this.remove(fault);
      broker.log(`Injected ${JSON.stringify(fault.effect)} into ${api} from ${JSON.stringify(clientId)}.`);
      return fault.effect;
    }

    return {};
  }

  private remove(fault: PendingFault): void {
    this.pending.delete(fault);
    fault.spent.resolve();
  }
}
