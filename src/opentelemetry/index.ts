/// <reference types="node" preserve="true" />
import { metrics, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import type { Context, MeterProvider, TracerProvider } from '@opentelemetry/api';
import { ConfigError } from '../support/errors.js';
import type { RecordHeaders } from '../protocol/records/headers.js';
import { aBoolean, checkOptions, isObject, rule, type Rules } from '../support/options.js';
import { VERSION } from '../version.js';
import { recordMetrics } from './metrics.js';
import { contextInHeaders, SpanRecorder } from './traces.js';

/** The options of `instrumentKafka()`. */
export interface InstrumentOptions {
  /** The provider for spans. The default is the global one. */
  tracerProvider?: TracerProvider;
  /** The provider for metrics. The default is the global one, which must already be registered. */
  meterProvider?: MeterProvider;
  /** Whether to create spans and propagate their context in record headers. The default is true. */
  traces?: boolean;
  /** Whether to record metrics. The default is true. */
  metrics?: boolean;
}

/** The running instrumentation, as `instrumentKafka()` returns it. */
export interface KafkaInstrumentation extends Disposable {
  /** Stops the instrumentation. Spans that are still open are never ended. */
  stop(this: void): void;
}

const aProvider = (kind: string, method: string): ReturnType<typeof rule> =>
  rule(`an OpenTelemetry ${kind}`, (value) => isObject(value) && typeof value[method] === 'function');

const RULES: Rules<InstrumentOptions> = {
  tracerProvider: aProvider('TracerProvider', 'getTracer'),
  meterProvider: aProvider('MeterProvider', 'getMeter'),
  traces: aBoolean,
  metrics: aBoolean,
};

/**
 * The running instrumentation is stored on `globalThis`, because a process may load both the ESM and the CommonJS
 * build, and both publish to the same diagnostics channels.
 */
const RUNNING = Symbol.for('klamm.opentelemetry');
const globals = globalThis as { [RUNNING]?: { readonly traces: SpanRecorder | undefined } };

/**
 * Makes every klamm client in the process report traces and metrics. Call it once, after the OpenTelemetry SDK has
 * started.
 *
 * @example
 * ```ts
 * import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
 * import { instrumentKafka } from 'klamm/opentelemetry';
 *
 * new NodeTracerProvider().register();
 * instrumentKafka();
 * ```
 */
export function instrumentKafka(options: InstrumentOptions = {}): KafkaInstrumentation {
  checkOptions('instrumentKafka()', options, RULES);

  if (globals[RUNNING]) {
    throw new ConfigError(
      'instrumentKafka() is running already, for every client in the process. Call it once, or stop() the first.',
    );
  }

  const { tracerProvider = trace.getTracerProvider(), meterProvider = metrics.getMeterProvider() } = options;
  const traces =
    options.traces === false ? undefined : new SpanRecorder(tracerProvider.getTracer('klamm', VERSION));

  const cleanups = [
    ...(options.metrics === false ? [] : recordMetrics(meterProvider.getMeter('klamm', VERSION))),
    ...(traces?.subscribe() ?? []),
    () => delete globals[RUNNING],
  ];

  const stop = (): void => cleanups.splice(0).forEach((cleanup) => cleanup());

  globals[RUNNING] = { traces };
  return { stop, [Symbol.dispose]: stop };
}

/**
 * Returns the context of the process span for a record or batch that a consumer yielded, for use with `context.with`.
 * For any other record, such as one record of a batch, returns the context in its headers.
 *
 * @example
 * ```ts
 * import { context } from '@opentelemetry/api';
 *
 * for await (const record of consumer) {
 *   await context.with(contextOf(record), () => handle(record));
 * }
 * ```
 */
export function contextOf(
  item: { readonly headers: RecordHeaders } | readonly { readonly headers: RecordHeaders }[],
): Context {
  const known = globals[RUNNING]?.traces?.contexts.get(item);
  if (known || !('headers' in item)) return known ?? ROOT_CONTEXT;

  return contextInHeaders({ getHeader: (name) => item.headers.getString(name) ?? undefined });
}
