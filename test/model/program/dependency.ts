import type { Step } from '../scenario/scenario.js';
import type { Clock } from '../simulation/clock.js';

export class OutageError extends Error {}

type Outage = Pick<Extract<Step, { do: 'outage' }>, 'how'> & { readonly ended: Promise<void> };

/** What every handler call needs, such as a database. */
export class Dependency {
  /** Set while it is down. */
  outage: Outage | undefined;

  constructor(private readonly clock: Clock) {}

  /** An outage that begins during another replaces it. */
  async goDown(durationMs: number, how: Outage['how']): Promise<void> {
    const outage = (this.outage = { how, ended: this.clock.sleep(durationMs) });

    await outage.ended;
    if (this.outage === outage) this.outage = undefined;
  }
}
