/** The members of a group, each a client of its own, as they come and go. */
import * as klamm from '../../../src/index.js';
import type { Random } from './random.js';
import { SESSION_TIMEOUT_MS, type Stage, unplug } from './stage.js';

/** Runs one member until its signal aborts. The context is that of test/chaos/workloads. */
export type Role = (context) => Promise<unknown>;

const MOST_MEMBERS = 3;
const TIMEOUTS = { sessionMs: SESSION_TIMEOUT_MS, rebalanceMs: 4 * SESSION_TIMEOUT_MS };

export class Crew {
  private readonly members = [];
  private readonly lives: Promise<unknown>[] = [];

  constructor(
    private readonly stage: Stage,
    private readonly random: Random,
    private readonly role: Role,
    private readonly clientOptions = {},
  ) {
    for (let count = random.between(1, 2); count > 0; count--) this.join();
  }

  get clientIds(): string[] {
    return this.members.map(({ clientId }) => clientId);
  }

  join() {
    if (this.members.length === MOST_MEMBERS) this.leave();

    const actor = `member-${this.lives.length}`;
    // As a listener names its first member.
    const clientId = `${actor}-0`;
    const { kafka, record: keep } = this.stage.actor(actor, { ...this.clientOptions, clientId });
    const dismissal = new AbortController();

    // The code of a member that has crashed runs on, but a dead process would have finished nothing.
    const record = (event) => kafka.cluster.signal.aborted || keep(event);

    const life = this.role({ klamm, kafka, actor, record, signal: dismissal.signal, timeouts: TIMEOUTS })
      .then(() => kafka.close())
      .catch((error) => record({ type: 'crashed', message: error.stack }));

    this.members.push({ kafka, clientId, dismissal });
    this.lives.push(life);
  }

  leave() {
    this.takeOne().dismissal.abort();
  }

  crash(index?: number) {
    const { kafka, dismissal } = this.takeOne(index);

    this.lives.push(unplug(kafka));
    dismissal.abort();
  }

  async disband() {
    for (const { dismissal } of this.members) dismissal.abort();
    await this.stage.waitFor('the members to stop', Promise.all(this.lives));
  }

  /** The last member gets a successor. */
  private takeOne(index = this.random.below(this.members.length)) {
    const [member] = this.members.splice(index, 1);

    if (this.members.length === 0) this.join();
    return member;
  }
}
