import { context, propagation, ROOT_CONTEXT, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import type { Attributes, Context, Link, Span, TextMapGetter, Tracer } from '@opentelemetry/api';
import { messageOf } from '../support/errors.js';
import { onDiagnostic } from '../support/channels.js';
import type { ProcessEvent, RecordReference, SendEvent } from '../support/diagnostic-events.js';
import {
  addError,
  addPlace,
  CLIENT_ID,
  processAttributes,
  sendAttributes,
  TOMBSTONE,
  TOPIC,
  topicOf,
} from './attributes.js';
import { sideTable } from './side-table.js';

type HasHeaders = Pick<RecordReference, 'getHeader'>;

const HEADERS: TextMapGetter<HasHeaders> = {
  get: (record, name) => record.getHeader(name),
  keys: (record) => propagation.fields().filter((name) => record.getHeader(name) !== undefined),
};

/** It starts from nothing, since a listener's loops run in the context of whatever happened to wake them. */
export function contextInHeaders(record: HasHeaders): Context {
  return propagation.extract(ROOT_CONTEXT, record, HEADERS);
}

/** Makes a span of each send and of each piece of processing. */
export class Traces {
  /** Of the latest process span of a record or a batch. */
  readonly contexts = sideTable<Context>();

  /** Only those that are recorded, since the others have nothing to end. */
  private readonly spans = sideTable<Span>();
  private readonly batchSpans = new WeakSet<Span>();

  constructor(private readonly tracer: Tracer) {}

  /** Gives the ways to unsubscribe. */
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
    const isOutOfBatch = active && this.batchSpans.has(active) && active !== trace.getSpan(parent);

    const attributes = sendAttributes(event);
    attributes[CLIENT_ID] = event.clientId;
    if (event.isTombstone) attributes[TOMBSTONE] = true;

    const span = this.tracer.startSpan(
      `send ${event.topic}`,
      {
        kind: SpanKind.PRODUCER,
        attributes,
        links: isOutOfBatch ? [{ context: active.spanContext() }] : [],
      },
      parent,
    );

    const headers: Record<string, string> = {};
    if (span.isRecording()) this.spans.set(event, span);
    propagation.inject(trace.setSpan(parent, span), headers);

    // Copied state and baggage belong to the parent that is being replaced.
    if (hasOtherBaggage(event, parent)) event.setHeader('baggage', undefined);
    if (headers.traceparent) event.setHeader('tracestate', undefined);
    for (const [name, value] of Object.entries(headers)) event.setHeader(name, value);
  }

  /** What one record of a batch has caused stays in that record's trace. */
  private parentOf(event: SendEvent): Context {
    const { cause } = event;
    const active = context.active();

    if (!cause) return trace.getSpan(active) ? active : withSpanInHeaders(active, event);

    const own = this.contexts.get(cause.source) ?? contextInHeaders(cause);
    const activeSpan = trace.getSpan(active);
    return !trace.getSpan(own) && activeSpan && this.batchSpans.has(activeSpan) ? active : own;
  }

  /** A record's span is a child of its send. A batch has many senders, so its span begins a trace. */
  private startProcess(event: ProcessEvent): void {
    const { records, isBatch } = event;
    const senders = records.map(contextInHeaders);
    const parent = isBatch ? ROOT_CONTEXT : senders[0]!;
    const topic = topicOf(event);

    const attributes = processSpanAttributes(event);
    const links = linksTo(senders, records);
    const name = topic ? `process ${topic}` : 'process';
    const span = this.tracer.startSpan(name, { kind: SpanKind.CONSUMER, attributes, links }, parent);
    const inside = trace.setSpan(parent, span);

    if (isBatch) this.batchSpans.add(span);
    if (span.isRecording()) this.spans.set(event, span);
    this.contexts.set(event.item, inside);
    event.scope = (code) => context.with(inside, code);
  }

  private end(event: SendEvent | ProcessEvent, hasFailed: boolean): void {
    const { error } = event;
    const span = this.spans.get(event);
    if (!span) return;

    if ('topic' in event) span.setAttributes(addPlace({}, event));

    if (hasFailed) {
      span.setAttributes(addError({}, error));
      span.setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
      recordException(span, error);
    }

    span.end();
  }
}

/** The headers fill in only what the active context lacks. */
function withSpanInHeaders(active: Context, event: SendEvent): Context {
  const extracted = propagation.extract(active, event, HEADERS);
  const baggage = propagation.getBaggage(active);

  return baggage ? propagation.setBaggage(extracted, baggage) : extracted;
}

/** A propagator writes no header for empty or missing baggage, which would let a forwarded one through. */
function hasOtherBaggage(event: SendEvent, parent: Context): boolean {
  if (event.getHeader('baggage') === undefined || !propagation.fields().includes('baggage')) return false;
  return propagation.getBaggage(parent) !== undefined || event.getHeader('traceparent') !== undefined;
}

function recordException(span: Span, error: unknown): void {
  try {
    if (error instanceof Error) span.recordException(error);
  } catch {
    // An error that cannot be read must not keep its span from ending.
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
  return addPlace(attributes, records[0]!);
}

function linksTo(senders: readonly Context[], records: readonly RecordReference[]): Link[] {
  const links: Link[] = [];

  for (const [at, record] of records.entries()) {
    const sent = trace.getSpanContext(senders[at]!);
    if (sent) links.push({ context: sent, attributes: addPlace({ [TOPIC]: record.topic }, record) });
  }

  return links;
}
