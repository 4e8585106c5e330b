import { ignore } from '../../support/async.js';
import { KafkaError } from '../../support/errors.js';
import type { CallLimit } from './call-limit.js';

/**
 * Counts the calls that have exceeded `callTimeoutMs` and have not returned. Nothing can end them, and each may hold
 * memory or a connection, so no call starts while there are `maxAbandonedCalls` of them.
 */
export class AbandonedCalls implements CallLimit {
  readonly running = new Set<PromiseLike<unknown>>();

  constructor(
    private readonly listenerId: string,
    private readonly max: number,
    private readonly onChange: () => void,
  ) {}

  get count(): number {
    return this.running.size;
  }

  nextStartAt(now: number): number {
    return this.count < this.max ? now : Infinity;
  }

  /** Counts the call until it settles. */
  add(call: PromiseLike<unknown>): void {
    // Handlers may return the same promise from several calls, and each of those counts.
    const running = call.then(ignore, ignore);

    this.running.add(running);

    running.then(() => {
      this.running.delete(running);
      this.onChange();
    }, ignore);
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
