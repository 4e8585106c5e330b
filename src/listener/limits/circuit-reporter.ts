import { channels } from '../../support/channels.js';
import { hasCode, KafkaError } from '../../support/errors.js';
import type { EventNotifier } from '../callbacks/events.js';
import { shortReasonOf } from '../errors/safe-error.js';
import type { CircuitBreakerSettings } from '../settings/limit-settings.js';
import { identityOf, type ListenerSettings } from '../settings/listener-settings.js';

/** Reports the state of a circuit breaker: in the log, as events, on the diagnostics channel and in `health()`. */
export class CircuitReporter {
  /** Set while the breaker is open. */
  problem: KafkaError | undefined;

  private openedAt = 0;

  constructor(
    private readonly settings: ListenerSettings,
    private readonly notify: EventNotifier,
  ) {}

  opened(error: unknown): void {
    this.openedAt = performance.now();
    this.stillOpen(error);
    this.warn(this.problem!.message);
    this.publish('open', error);
  }

  /** Keeps the error in `health()` up to date. */
  stillOpen(error: unknown): void {
    const { id, circuitBreaker } = this.settings;
    const reason = shortReasonOf(error);
    const advice = adviceFor(circuitBreaker!, error);

    this.problem = new KafkaError(
      'CIRCUIT_OPEN',
      `The circuit breaker of listener "${id}" is open: ${reason}. Records wait until a probe succeeds.${advice}`,
      { retriable: true, cause: error },
    );
  }

  closed(): void {
    const seconds = ((performance.now() - this.openedAt) / 1000).toFixed(1);

    this.warn(`The circuit breaker of listener "${this.settings.id}" has closed after ${seconds} s.`);
    this.reset();
  }

  /** Also called when the listener stops, so that no subscriber goes on showing the breaker as open. */
  reset(): void {
    const { problem } = this;

    this.problem = undefined;
    if (problem) this.publish('closed', problem.cause);
  }

  private publish(state: 'open' | 'closed', error: unknown): void {
    const { settings } = this;
    channels.circuitBreaker.publish({ ...identityOf(settings), listenerId: settings.id, state, error });
    this.notify('circuitBreaker', { state, error });
  }

  /** Each message has a subject of its own, since the log would delay a repeated one and so put them out of order. */
  private warn(message: string): void {
    this.settings.kafka.cluster.log.warn(message, `${message} ${this.openedAt}`);
  }
}

/** Names what would tell bad records from an outage, if only a comparison of calls has opened the breaker. */
function adviceFor({ isOutage, probe }: CircuitBreakerSettings, error: unknown): string {
  const isTimeout = hasCode(error, 'CALL_TIMED_OUT');
  if (probe || (isOutage && !isTimeout)) return '';

  const remedy = isTimeout ? 'a probe' : 'an isOutage or a probe';
  return ` If these records are bad and nothing is down, give circuitBreaker ${remedy} function.`;
}
