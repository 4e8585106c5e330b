import { abortable, withAnySignal } from '../../support/async.js';
import { KafkaError } from '../../support/errors.js';
import { runInRootContext } from '../callbacks/callback-scope.js';
import { toSafeError } from '../errors/safe-error.js';
import type { CircuitBreakerOptions } from '../options/call-limit-options.js';

/** Undefined if the probe has passed. */
export type ProbeFailure = { readonly error: unknown } | undefined;

/** Calls the `probe` function of a circuit breaker: one call at a time, each with a timeout. */
export class DependencyProbe {
  private running: Promise<ProbeFailure> | undefined;
  private queued: Promise<ProbeFailure> | undefined;

  constructor(
    private readonly probe: NonNullable<CircuitBreakerOptions['probe']>,
    private readonly timeoutMs: number,
    private readonly signal: AbortSignal,
  ) {}

  /**
   * Returns the result of a probe that starts after this call, since an earlier one may predate the outage. Callers that
   * arrive while a probe is running share the next one, unless the running one fails. Never rejects.
   */
  check(): Promise<ProbeFailure> {
    if (!this.running) return (this.running = this.call().finally(() => (this.running = undefined)));

    return (this.queued ??= this.running.then((failure) => {
      this.queued = undefined;
      return failure ?? this.check();
    }));
  }

  private async call(): Promise<ProbeFailure> {
    const timeout = new AbortController();
    const timer = setTimeout(
      () => timeout.abort(probeFailed(`has not returned within ${this.timeoutMs} ms`)),
      this.timeoutMs,
    );

    try {
      this.signal.throwIfAborted();

      const result = await withAnySignal([this.signal, timeout.signal], (signal) =>
        abortable(Promise.resolve(runInRootContext(() => this.probe({ signal }))), signal),
      );

      return result === false ? { error: probeFailed('has returned false') } : undefined;
    } catch (thrown) {
      return { error: toSafeError(thrown) };
    } finally {
      clearTimeout(timer);
    }
  }
}

function probeFailed(reason: string): KafkaError {
  return new KafkaError('PROBE_FAILED', `The probe ${reason}.`, { retriable: true });
}
