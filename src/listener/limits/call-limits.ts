import { DeadlineTimer } from '../../support/async.js';
import type { KafkaError } from '../../support/errors.js';
import type { EventNotifier } from '../callbacks/events.js';
import type { CallGate } from '../scheduling/scheduler.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import { AbandonedCalls } from './abandoned-calls.js';
import type { CallLimit } from './call-limit.js';
import { CircuitBreaker } from './circuit-breaker.js';
import { CircuitReporter } from './circuit-reporter.js';
import { OutageDetector } from './outage-detector.js';
import { RateLimiter } from './rate-limiter.js';

/** The limits that apply to one member. Each is undefined unless its option is set. */
export interface MemberLimits {
  readonly gate?: CallGate | undefined;
  readonly rateLimiter?: RateLimiter | undefined;
  readonly breaker?: CircuitBreaker | undefined;
  readonly abandonedCalls?: AbandonedCalls | undefined;
}

/**
 * The limits on starting handler calls that hold for a whole listener: its rate limit, its circuit breaker and its
 * bound on abandoned calls. The rate limit and the abandoned calls carry over when the listener is restarted.
 */
export class CallLimits {
  readonly abandonedCalls: AbandonedCalls | undefined;
  breaker: CircuitBreaker | undefined;

  private readonly rateLimiter: RateLimiter | undefined;
  /** Wakes the members that are waiting. A member keeps its place until it is admitted, so that they take turns. */
  private readonly waiting = new Set<() => void>();
  private readonly timer = new DeadlineTimer(() => this.wakeAll());

  constructor(
    private readonly settings: ListenerSettings,
    private readonly notify: EventNotifier,
  ) {
    const { id, rateLimit, callTimeoutMs, maxAbandonedCalls } = settings;

    if (rateLimit) this.rateLimiter = new RateLimiter(rateLimit, this.wakeAll);
    if (callTimeoutMs) this.abandonedCalls = new AbandonedCalls(id, maxAbandonedCalls, this.wakeAll);
  }

  /** Called when the listener starts. `partitionCount` returns how many partitions of its own topics it reads. */
  start(partitionCount: () => number): void {
    const { settings, notify } = this;
    const { circuitBreaker, parallel } = settings;
    if (!circuitBreaker) return;

    const { failureThreshold, loneRecordWaitMs, probe } = circuitBreaker;
    const hasPartitionOrder = parallel.ordering === 'partition';

    // A record that blocks the only partition would wait in vain.
    const waitMs = (): number =>
      hasPartitionOrder && !probe && partitionCount() <= 1 ? 0 : loneRecordWaitMs;
    const detector = new OutageDetector({ failureThreshold, hasPartitionOrder, waitMs });

    this.breaker = new CircuitBreaker(
      circuitBreaker,
      detector,
      new CircuitReporter(settings, notify),
      this.wakeAll,
    );
  }

  /** Called once all members have stopped. */
  stop(): void {
    this.timer.cancel();
    this.waiting.clear();
  }

  /** A dead-letter handler's settings have neither a rate limit nor a circuit breaker. */
  forMember({ rateLimit, circuitBreaker }: ListenerSettings): MemberLimits {
    const { abandonedCalls } = this;
    const rateLimiter = rateLimit && this.rateLimiter;
    const breaker = circuitBreaker && this.breaker;
    const limits = [abandonedCalls, rateLimiter, breaker].filter((limit) => limit !== undefined);
    const gate = limits.length > 0 ? (wake: () => void) => this.admits(limits, wake) : undefined;

    return { gate, rateLimiter, breaker, abandonedCalls };
  }

  problems(): KafkaError[] {
    return [this.breaker?.problem, this.abandonedCalls?.problem].filter((problem) => problem !== undefined);
  }

  private admits(limits: readonly CallLimit[], wake: () => void): boolean {
    const now = performance.now();
    let startAt = now;

    for (const limit of limits) startAt = Math.max(startAt, limit.nextStartAt(now));

    if (startAt === now) {
      this.waiting.delete(wake);
      return true;
    }

    this.waiting.add(wake);
    this.timer.setNoLaterThan(startAt);
    return false;
  }

  private readonly wakeAll = (): void => {
    for (const wake of this.waiting) wake();
  };
}
