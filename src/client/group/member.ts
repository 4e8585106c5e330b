import { Condition, createLifetime, timerDelay } from '../../support/async.js';
import { toKafkaError, type KafkaError } from '../../support/errors.js';
import { retryBackoff, type Cluster } from '../cluster/cluster.js';
import type { Coordinator } from '../cluster/coordinator.js';
import type { ClientSettings } from '../common/options.js';
import { retriableIfUnexplained } from '../common/retriable-errors.js';

/** What a member reports to its feed. */
export interface MemberHost {
  /** Reports a retriable error, for the log and for health checks. Undefined clears it. */
  setProblem(error: KafkaError | undefined): void;
  /** The member has stopped because of a non-retriable error. */
  onFatal(error: KafkaError): void;
}

export interface MemberContext {
  readonly cluster: Cluster;
  readonly coordinator: Coordinator;
  readonly settings: ClientSettings;
  readonly host: MemberHost;
}

/**
 * A member of any kind of group: classic, KIP-848 or share. It sends heartbeats on schedule, retries them with
 * back-off, and stops at a non-retriable error. Subclasses supply the requests.
 */
export abstract class Member<Context extends MemberContext> {
  /** Notified whenever a loop may have something new to do. */
  protected readonly changes = new Condition();
  /** Aborts when the member begins to leave. Heartbeats continue until `abandon`. */
  protected readonly stopping = createLifetime();

  private isAbandoned = false;
  private nextHeartbeatAt = 0;

  constructor(protected readonly context: Context) {}

  /** Sends one heartbeat, and returns the milliseconds until the next. */
  protected abstract sendHeartbeat(): Promise<number>;

  /** Stops the member's loops without telling the coordinator. */
  abandon(): void {
    this.stopping.abort();
    this.isAbandoned = true;
    this.changes.notifyAll();
  }

  protected get isStopping(): boolean {
    return this.stopping.signal.aborted;
  }

  protected startHeartbeats(): void {
    void this.runLoop(
      () => this.isAbandoned,
      () => this.heartbeatStep(),
    );
  }

  protected heartbeatIn(delayMs: number): void {
    this.nextHeartbeatAt = performance.now() + delayMs;
    this.changes.notifyAll();
  }

  /** Sends a heartbeat if one is due, and otherwise waits. */
  protected async heartbeatStep(): Promise<void> {
    const waitMs = this.nextHeartbeatAt - performance.now();

    if (waitMs > 0) {
      // The timer makes the heartbeat due, whatever the clock says, so that it also works if a test fakes only timers.
      const timer = setTimeout(() => this.heartbeatIn(0), timerDelay(waitMs));
      await this.changes.wait();
      return clearTimeout(timer);
    }

    this.nextHeartbeatAt = -Infinity;
    const intervalMs = await this.sendHeartbeat();

    // A call of `heartbeatIn` during the request takes precedence over the interval.
    if (this.nextHeartbeatAt === -Infinity) this.nextHeartbeatAt = performance.now() + intervalMs;
  }

  /** Repeats `step` until `isOver`, with back-off after a retriable error. Never rejects. */
  protected async runLoop(isOver: () => boolean, step: () => Promise<void>): Promise<void> {
    const { settings, host } = this.context;
    const backoff = retryBackoff(settings);

    while (!isOver()) {
      try {
        await step();
        backoff.reset();
      } catch (thrown) {
        if (isOver()) return;

        const error = retriableIfUnexplained(toKafkaError(thrown));

        if (error.retriable) {
          host.setProblem(error);
          await this.changes.until(isOver, backoff.next());
        } else {
          this.fail(error);
        }
      }
    }
  }

  protected fail(error: KafkaError): void {
    this.abandon();
    this.context.host.onFatal(error);
  }
}
