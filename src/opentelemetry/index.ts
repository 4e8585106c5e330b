/// <reference types="node" preserve="true" />
import { metrics, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import type { Context, MeterProvider, TracerProvider } from '@opentelemetry/api';
import { ConfigError } from '../support/errors.js';
import type { RecordHeaders } from '../protocol/records/headers.js';
import { aBoolean, checkOptions, isObject, rule, type Rules } from '../support/options.js';
import { VERSION } from '../version.js';
import { recordMetrics } from './metrics.js';
import { contextInHeaders, Traces } from './traces.js';

/** The options of `instrumentKafka()`. */
export interface InstrumentOptions {
  /** The default is the global one. */
  tracerProvider?: TracerProvider;
  /** The default is the global one, which has to be registered by now. */
  meterProvider?: MeterProvider;
  /** Whether to make spans, and pass their context in headers. The default is true. */
  traces?: boolean;
  /** Whether to record metrics. The default is true. */
  metrics?: boolean;
}

/** What `instrumentKafka()` has set up. */
export interface KafkaInstrumentation extends Disposable {
  /** Ends the instrumentation. Spans that are open are dropped. */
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

/** It is global, as the channels are, since a process may load both the ESM and the CommonJS build. */
const RUNNING = Symbol.for('klamm.opentelemetry');
const shared = globalThis as { [RUNNING]?: { readonly traces: Traces | undefined } };

/** Has every klamm client in the process report traces and metrics. Call it once the SDK has started. */
export function instrumentKafka(options: InstrumentOptions = {}): KafkaInstrumentation {
  checkOptions('instrumentKafka()', options, RULES);

  if (shared[RUNNING]) {
    throw new ConfigError(
      'instrumentKafka() is running already, for every client in the process. Call it once, or stop() the first.',
    );
  }

  const { tracerProvider = trace.getTracerProvider(), meterProvider = metrics.getMeterProvider() } = options;
  const traces =
    options.traces === false ? undefined : new Traces(tracerProvider.getTracer('klamm', VERSION));

  const undos = [
    ...(options.metrics === false ? [] : recordMetrics(meterProvider.getMeter('klamm', VERSION))),
    ...(traces?.subscribe() ?? []),
    () => delete shared[RUNNING],
  ];

  const stop = (): void => undos.splice(0).forEach((undo) => undo());

  shared[RUNNING] = { traces };
  return { stop, [Symbol.dispose]: stop };
}

/**
 * The context of the process span of what a consumer's loop was handed, for `context.with`. For any other record it
 * is the context in its headers, such as that of one record in a batch.
 */
export function contextOf(
  item: { readonly headers: RecordHeaders } | readonly { readonly headers: RecordHeaders }[],
): Context {
  const known = shared[RUNNING]?.traces?.contexts.get(item);
  if (known || !('headers' in item)) return known ?? ROOT_CONTEXT;

  return contextInHeaders({ getHeader: (name) => item.headers.getString(name) ?? undefined });
}
