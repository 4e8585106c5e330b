import { DeadlineTimer } from '../../support/async.js';
import { isThenable } from '../../support/callbacks.js';
import { KafkaError } from '../../support/errors.js';
import type { AbandonedCalls } from '../limits/abandoned-calls.js';

interface TimedStep {
  deadline: number;
  readonly expire: (error: KafkaError) => void;
}

/**
 * Implements `callTimeoutMs` for one member. All steps have the same timeout, so they expire in the order in which they
 * began, and one timer for the oldest is enough.
 */
export class CallTimeouts {
  /** The running step of each call, oldest first. */
  private readonly steps = new Map<object, TimedStep>();
  /**
   * It does not keep the process alive. After a stop, it still ends the wait of a restarted listener for a hung call.
   */
  private readonly timer = new DeadlineTimer(() => this.expireSteps(), { unref: true });
  private isStopped = false;

  constructor(
    private readonly timeoutMs: number,
    private readonly abandonedCalls: AbandonedCalls,
  ) {}

  /**
   * Takes what a callback has returned. If that is a promise, returns one that also rejects when the time is up, right
   * after `onTimeout` is called.
   */
  limit<T>(call: object, result: T | Promise<T>, onTimeout?: (error: KafkaError) => void): T | Promise<T> {
    if (!isThenable(result)) return result;

    const running = Promise.resolve(result);

    return new Promise<T>((resolve, reject) => {
      const step: TimedStep = {
        deadline: 0,
        expire: (error) => {
          this.abandonedCalls.add(running);
          onTimeout?.(error);
          reject(error);
        },
      };

      const forget = (): void => {
        if (this.steps.get(call) === step) this.steps.delete(call);
        if (this.isStopped) this.stop();
      };

      this.begin(call, step);
      running.then(forget, forget);
      running.then(resolve, reject);
    });
  }

  /** Gives the call's running step the whole timeout again. */
  restart(call: object): void {
    const step = this.steps.get(call);
    if (step && this.steps.delete(call)) this.begin(call, step);
  }

  stop(): void {
    this.isStopped = true;
    if (this.steps.size === 0) this.timer.cancel();
  }

  private begin(call: object, step: TimedStep): void {
    step.deadline = performance.now() + this.timeoutMs;
    this.steps.set(call, step);
    this.timer.setNoLaterThan(step.deadline);
  }

  private expireSteps(): void {
    const now = performance.now();

    for (const [call, step] of this.steps) {
      if (step.deadline > now) return this.timer.setNoLaterThan(step.deadline);

      this.steps.delete(call);
      step.expire(
        new KafkaError(
          'CALL_TIMED_OUT',
          `The call has timed out after callTimeoutMs (${this.timeoutMs} ms).`,
        ),
      );
    }
  }
}
