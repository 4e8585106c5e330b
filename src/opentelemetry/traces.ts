import { context, propagation, ROOT_CONTEXT, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import type { Attributes, Context, Link, Span, TextMapGetter, Tracer } from '@opentelemetry/api';
import { messageOf } from '../support/errors.js';
import { onDiagnostic } from '../support/channels.js';
import type { ProcessEvent, RecordReference, SendEvent } from '../support/diagnostic-events.js';
import {
  addError,
  addPartitionAndOffset,
  CLIENT_ID,
  processAttributes,
  sendAttributes,
  TOMBSTONE,
  TOPIC,
  topicOf,
} from './attributes.js';
import { createPrivateFieldMap } from './private-field-map.js';

type HasHeaders = Pick<RecordReference, 'getHeader'>;

const HEADER_GETTER: TextMapGetter<HasHeaders> = {
  get: (record, name) => record.getHeader(name),
  keys: (record) => propagation.fields().filter((name) => record.getHeader(name) !== undefined),
};

/**
 * Extracts the trace context from a record's headers. It ignores the active context, because a listener's loops inherit
 * that from whichever unrelated operation woke them.
 */
export function contextInHeaders(record: HasHeaders): Context {
  return propagation.extract(ROOT_CONTEXT, record, HEADER_GETTER);
}

/** Creates a span for each send, and for the processing of each record or batch, from the diagnostics channels. */
export class SpanRecorder {
  /** The context of the latest process span of each record or batch. */
  readonly contexts = createPrivateFieldMap<Context>();

  /** The open span of each event. Spans that are not recording are left out, because they need not be ended. */
  private readonly spans = createPrivateFieldMap<Span>();
  private readonly batchSpans = new WeakSet<Span>();

  constructor(private readonly tracer: Tracer) {}

  /** Subscribes to the channels, and returns the functions that unsubscribe. */
  subscribe(): (() => void)[] {
    return [
      onDiagnostic('klamm:send:start', (event) => this.startSend(event)),
      onDiagnostic('klamm:send:end', (event) => this.end(event, !!event.error)),
      onDiagnostic('klamm:process:start', (event) => this.startProcess(event)),
      onDiagnostic('klamm:process:end', (event) => this.end(event, event.outcome === 'failed')),
    ];
  }

  private startSend(event: SendEvent): void {
    const parent = this.parentOf(event);
    const active = trace.getActiveSpan();
    const needsLinkToBatch = active && this.batchSpans.has(active) && active !== trace.getSpan(parent);

    const attributes = sendAttributes(event);
    attributes[CLIENT_ID] = event.clientId;
    if (event.isTombstone) attributes[TOMBSTONE] = true;

    const span = this.tracer.startSpan(
      `send ${event.topic}`,
      {
        kind: SpanKind.PRODUCER,
        attributes,
        links: needsLinkToBatch ? [{ context: active.spanContext() }] : [],
      },
      parent,
    );

    const headers: Record<string, string> = {};
    if (span.isRecording()) this.spans.set(event, span);
    propagation.inject(trace.setSpan(parent, span), headers);

    // Baggage and tracestate headers that were copied from another record belong to that record's trace context.
    if (hasStaleBaggage(event, parent)) event.setHeader('baggage', undefined);
    if (headers.traceparent) event.setHeader('tracestate', undefined);
    for (const [name, value] of Object.entries(headers)) event.setHeader(name, value);
  }

  /**
   * Chooses the parent context of a send span. A send that a consumed record caused continues that record's trace, even
   * if the record was processed in a batch.
   */
  private parentOf(event: SendEvent): Context {
    const { cause } = event;
    const active = context.active();

    if (!cause) return trace.getSpan(active) ? active : withSpanInHeaders(active, event);

    const causeContext = this.contexts.get(cause.source) ?? contextInHeaders(cause);
    const activeSpan = trace.getSpan(active);
    return !trace.getSpan(causeContext) && activeSpan && this.batchSpans.has(activeSpan)
      ? active
      : causeContext;
  }

  /** A record's process span is a child of its send span. A batch has many senders, so its span starts a new trace. */
  private startProcess(event: ProcessEvent): void {
    const { records, isBatch } = event;
    const senders = records.map(contextInHeaders);
    const parent = isBatch ? ROOT_CONTEXT : senders[0]!;
    const topic = topicOf(event);

    const attributes = processSpanAttributes(event);
    const links = linksTo(senders, records);
    const name = topic ? `process ${topic}` : 'process';
    const span = this.tracer.startSpan(name, { kind: SpanKind.CONSUMER, attributes, links }, parent);
    const spanContext = trace.setSpan(parent, span);

    if (isBatch) this.batchSpans.add(span);
    if (span.isRecording()) this.spans.set(event, span);
    this.contexts.set(event.item, spanContext);
    event.scope = (code) => context.with(spanContext, code);
  }

  private end(event: SendEvent | ProcessEvent, hasFailed: boolean): void {
    const { error } = event;
    const span = this.spans.get(event);
    if (!span) return;

    if ('topic' in event) span.setAttributes(addPartitionAndOffset({}, event));

    if (hasFailed) {
      span.setAttributes(addError({}, error));
      span.setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
      recordException(span, error);
    }

    span.end();
  }
}

/** Adds the span from the record's headers to the active context. Baggage in the active context takes precedence. */
function withSpanInHeaders(active: Context, event: SendEvent): Context {
  const extracted = propagation.extract(active, event, HEADER_GETTER);
  const baggage = propagation.getBaggage(active);

  return baggage ? propagation.setBaggage(extracted, baggage) : extracted;
}

/**
 * Whether the record has a baggage header that must be removed. A propagator writes no header for empty baggage, so it
 * would not overwrite one that was copied from another record.
 */
function hasStaleBaggage(event: SendEvent, parent: Context): boolean {
  if (event.getHeader('baggage') === undefined || !propagation.fields().includes('baggage')) return false;
  return propagation.getBaggage(parent) !== undefined || event.getHeader('traceparent') !== undefined;
}

function recordException(span: Span, error: unknown): void {
  try {
    if (error instanceof Error) span.recordException(error);
  } catch {
    // An error whose getters throw must not prevent the span from ending.
  }
}

function processSpanAttributes(event: ProcessEvent): Attributes {
  const { records, attempt } = event;
  const attributes = processAttributes(event);

  attributes[CLIENT_ID] = event.clientId;
  if (attempt !== undefined) attributes['klamm.attempt'] = attempt;

  if (event.isBatch) {
    attributes['messaging.batch.message_count'] = records.length;
    return attributes;
  }

  if (records[0]!.isTombstone) attributes[TOMBSTONE] = true;
  return addPartitionAndOffset(attributes, records[0]!);
}

function linksTo(senders: readonly Context[], records: readonly RecordReference[]): Link[] {
  const links: Link[] = [];

  for (const [at, record] of records.entries()) {
    const sent = trace.getSpanContext(senders[at]!);
    if (sent)
      links.push({ context: sent, attributes: addPartitionAndOffset({ [TOPIC]: record.topic }, record) });
  }

  return links;
}
