/** What becomes of a handler call that exceeds `callTimeoutMs`. */
import { KafkaError, type BatchContext } from '../../../src/index.js';
import { INPUT } from '../scenario/constants.js';
import type { LateAct } from '../scenario/scenario.js';
import type { Timer } from '../simulation/clock.js';
import { UserError, type Call } from './call.js';
import type { ListenerProcess } from './listener-process.js';
import { ignore } from './process.js';

/** Serdes and interceptors add to a call's time. A call that ends this close to its timeout is made to exceed it. */
const MARGIN_MS = 20;

/** Keeps a call's time by itself, so that the history does not depend on the product to say which calls time out. */
export class Overrun {
  /** Whether the call hangs because of an outage. */
  isOutage: boolean | undefined;
  afterwards: LateAct | undefined;
  hasTimedOut = false;

  private readonly deadline: number;
  private readonly timer: Timer;

  constructor(
    private readonly process: ListenerProcess,
    private readonly call: Call,
    private readonly context: BatchContext | undefined,
    timeoutMs: number,
  ) {
    const { clock } = process.world;

    this.deadline = clock.now + timeoutMs;
    process.world.deadlines.set(call, this.deadline);
    this.timer = clock.firstAfter(timeoutMs, () => this.onTimeout());
  }

  get isCertain(): boolean {
    return this.process.world.clock.now > this.deadline - MARGIN_MS;
  }

  /** Resolves `ms` after the timeout. The run does not end before that. */
  wait(ms: number): Promise<void> {
    const { world } = this.process;
    const waiting = world.clock.sleep(Math.max(0, this.deadline + ms - world.clock.now));

    world.spawn(() => waiting);
    return waiting;
  }

  /** Nothing of this goes into the history, so any effect that it has breaks a rule. */
  async actLate(): Promise<void> {
    await this.wait(2);
    if (this.afterwards === 'throw') throw new UserError('It did not work, and took too long.');

    try {
      if (this.context) await this.useContext(this.context);
    } catch (error) {
      // The listener may lack the option that the act needs, and a transaction that has ended refuses a send.
      if (!(error instanceof KafkaError)) throw error;
    }
  }

  onReturn(): void {
    this.process.world.deadlines.delete(this.call);
    if (this.hasTimedOut) this.process.emit({ type: 'late-return', call: this.call.id });
    else this.process.world.clock.cancel(this.timer);
  }

  private useContext(context: BatchContext): unknown {
    const { call, process } = this;
    const record = call.records[0]!;

    const acts = {
      ack: () => context.ack(),
      nack: () => context.nack(0),
      reject: () => context.reject(),
      seek: () => context.seek({ topic: INPUT, offset: call.id % 2 === 0 ? 'beginning' : 'end' }),
      pause: () => context.pause(),
      commit: () => context.commit(),
      send: () => call.send(context.tx, record, process.world.planOf(record)),
    };

    return (acts[this.afterwards!] ?? ignore)();
  }

  private onTimeout(): void {
    const { process, call, context, isOutage } = this;

    this.hasTimedOut = true;
    call.failed(call.records, { isTimeout: true, isOutage });
    call.end();

    process.world.clock.after(1, () => {
      const { abandonedCalls } = process.health();
      process.emit({
        type: 'abandoned',
        call: call.id,
        isSignalAborted: context?.signal.aborted,
        abandonedCalls,
      });
    });
  }
}
