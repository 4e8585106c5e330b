import type { Attributes, Counter, Histogram, Meter, ObservableCallback } from '@opentelemetry/api';
import { ignore } from '../support/async.js';
import { lagRequests, onDiagnostic } from '../support/channels.js';
import type { CircuitBreakerEvent, FailureEvent, LagEvent } from '../support/diagnostic-events.js';
import {
  addError,
  addOperation,
  PARTITION,
  processAttributes,
  consumerAttributes,
  sendAttributes,
  TOPIC,
} from './attributes.js';

/** The histogram buckets that the messaging conventions recommend, in seconds. */
const BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];

/** Records metrics from the diagnostics channels. Returns the functions that unsubscribe. */
export function recordMetrics(meter: Meter): (() => void)[] {
  const counter = (name: string, description: string, unit = '{message}'): Counter =>
    meter.createCounter(name, { description, unit });
  const timer = (name: string, description: string): Histogram =>
    meter.createHistogram(name, { description, unit: 's', advice: { explicitBucketBoundaries: BUCKETS } });

  const sent = counter('messaging.client.sent.messages', 'Records whose send has ended.');
  const consumed = counter('messaging.client.consumed.messages', 'Records handed to the application.');
  const operations = timer('messaging.client.operation.duration', 'How long sends and commits take.');
  const processing = timer('messaging.process.duration', 'How long a record or a batch takes to process.');
  const rebalances = counter('klamm.consumer.rebalances', "Changes to a member's partitions.", '{change}');
  const retries = counter('klamm.listener.retries', 'Failed records that are to be tried again.');
  const deadLetters = counter('klamm.listener.dead_letters', 'Records sent to a dead-letter topic.');
  const skipped = counter('klamm.listener.skipped', 'Failed records that were skipped or rejected.');
  const connections = counter('klamm.connection.failures', 'Connections that failed.', '{connection}');

  const lag = meter.createObservableGauge('klamm.consumer.lag', {
    description: "How far the oldest unfinished record is from its partition's end.",
    unit: '{message}',
  });

  const breakers = meter.createObservableGauge('klamm.listener.circuit_breaker.open', {
    description: "1 while a listener's circuit breaker is open, and 0 once it has closed.",
  });

  const observeLag = lagObserver();
  const breakerStates = new BreakerStates();

  lag.addCallback(observeLag);
  breakers.addCallback(breakerStates.observe);

  return [
    () => lag.removeCallback(observeLag),
    () => breakers.removeCallback(breakerStates.observe),

    // Consumers look up their log end offsets only while this channel has a subscriber.
    onDiagnostic('klamm:lag', ignore),

    onDiagnostic('klamm:send:end', (event) => {
      const attributes = sendAttributes(event);
      if (event.error) addError(attributes, event.error);

      sent.add(1, attributes);
      operations.record(event.durationMs! / 1000, attributes);
    }),

    onDiagnostic('klamm:process:start', (event) => {
      const attributes = processAttributes(event);

      if (TOPIC in attributes) consumed.add(event.records.length, attributes);
      else for (const { topic } of event.records) consumed.add(1, { ...attributes, [TOPIC]: topic });
    }),

    onDiagnostic('klamm:process:end', (event) => {
      const attributes = processAttributes(event);
      if (event.outcome === 'failed') addError(attributes, event.error);

      processing.record(event.durationMs! / 1000, attributes);
    }),

    onDiagnostic('klamm:commit', (event) => {
      const attributes = addOperation(consumerAttributes(event), 'commit', 'settle');
      if (event.error !== undefined) addError(attributes, event.error);

      operations.record(event.durationMs / 1000, attributes);
    }),

    onDiagnostic('klamm:rebalance', (event) =>
      rebalances.add(1, { ...consumerAttributes(event), 'klamm.rebalance.type': event.type }),
    ),

    onDiagnostic('klamm:retry', (event) =>
      retries.add(1, { ...failureAttributes(event), 'klamm.retry.via': event.via }),
    ),

    onDiagnostic('klamm:dead-letter', (event) => deadLetters.add(1, failureAttributes(event))),
    onDiagnostic('klamm:skip', (event) => skipped.add(1, failureAttributes(event))),
    onDiagnostic('klamm:circuit-breaker', (event) => breakerStates.update(event)),

    onDiagnostic('klamm:connection', ({ type, address, error }) => {
      if (type === 'failed') connections.add(1, addError({ 'klamm.broker.address': address }, error));
    }),
  ];
}

/**
 * Creates the callback of the lag gauge. A partition that is no longer assigned is reported as 0, because the SDK would
 * otherwise repeat its last value forever.
 */
function lagObserver(): ObservableCallback {
  const series = new Map<string, { readonly attributes: Attributes; lag: number }>();

  return (result) => {
    const members: LagEvent[] = [];
    lagRequests.publish(members);
    for (const known of series.values()) known.lag = 0;

    for (const member of members) {
      for (const { topic, partition, lag } of member.partitions) {
        const attributes = { ...consumerAttributes(member), [TOPIC]: topic, [PARTITION]: String(partition) };
        series.set(JSON.stringify(attributes), { attributes, lag });
      }
    }

    for (const { attributes, lag } of series.values()) result.observe(lag, attributes);
  };
}

/** The series of the circuit breaker gauge: one for each listener and each type of error that has opened its breaker. */
class BreakerStates {
  private readonly series = new Map<
    string,
    { readonly listener: string; readonly attributes: Attributes; value: number }
  >();

  readonly observe: ObservableCallback = (result) => {
    for (const { attributes, value } of this.series.values()) result.observe(value, attributes);
  };

  update(event: CircuitBreakerEvent): void {
    const identity = consumerAttributes(event);
    const listener = JSON.stringify(identity);

    for (const known of this.series.values()) if (known.listener === listener) known.value = 0;
    if (event.state === 'closed') return;

    const attributes = addError(identity, event.error);
    this.series.set(JSON.stringify(attributes), { listener, attributes, value: 1 });
  }
}

function failureAttributes(event: FailureEvent): Attributes {
  return addError({ ...consumerAttributes(event), [TOPIC]: event.record.topic }, event.error);
}
