import { KafkaError } from '../../support/errors.js';
import type { CallLimit } from './call-limit.js';

/**
 * Counts the calls that have exceeded `callTimeoutMs` and have not returned. Nothing can end them, and each may hold
 * memory or a connection, so no call starts while there are `maxAbandonedCalls` of them.
 */
export class AbandonedCalls implements CallLimit {
  count = 0;

  constructor(
    private readonly listenerId: string,
    private readonly max: number,
    private readonly onChange: () => void,
  ) {}

  nextStartAt(now: number): number {
    return this.count < this.max ? now : Infinity;
  }

  /** Counts the call until it settles. */
  add(running: PromiseLike<unknown>): void {
    const onEnd = (): void => {
      this.count--;
      this.onChange();
    };

    this.count++;
    running.then(onEnd, onEnd);
  }

  get problem(): KafkaError | undefined {
    if (this.count < this.max) return undefined;

    return new KafkaError(
      'TOO_MANY_ABANDONED_CALLS',
      `Listener "${this.listenerId}" starts no more calls, since ${this.count} abandoned calls have exceeded callTimeoutMs and not returned. ` +
        'Pass context.signal to whatever the handler waits for, or raise maxAbandonedCalls.',
    );
  }
}
