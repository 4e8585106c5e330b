/**
 * Builds the attributes of OpenTelemetry's messaging conventions that spans and metrics share. Spans add more, such as
 * the offset, which would give a metric too many series.
 *
 * The `add…` functions modify their argument. They run for every record, and spreading the objects instead took more
 * time than the SDK's own work.
 */
import type { Attributes } from '@opentelemetry/api';
import type { ProcessEvent, SendEvent } from '../support/diagnostic-events.js';
import { isObject } from '../support/options.js';

export const TOPIC = 'messaging.destination.name';
export const PARTITION = 'messaging.destination.partition.id';
export const TOMBSTONE = 'messaging.kafka.message.tombstone';
export const CLIENT_ID = 'messaging.client.id';

export function consumerAttributes(consumer: {
  groupId: string | undefined;
  listenerId?: string;
}): Attributes {
  const attributes: Attributes = { 'messaging.system': 'kafka' };

  if (consumer.groupId !== undefined) attributes['messaging.consumer.group.name'] = consumer.groupId;
  if (consumer.listenerId !== undefined) attributes['klamm.listener.id'] = consumer.listenerId;
  return attributes;
}

export function addOperation(attributes: Attributes, name: string, type = name): Attributes {
  attributes['messaging.operation.name'] = name;
  attributes['messaging.operation.type'] = type;
  return attributes;
}

export function sendAttributes({ topic }: SendEvent): Attributes {
  const attributes = addOperation({ 'messaging.system': 'kafka' }, 'send');

  attributes[TOPIC] = topic;
  return attributes;
}

export function processAttributes(event: ProcessEvent): Attributes {
  const attributes = addOperation(consumerAttributes(event), 'process');
  const topic = topicOf(event);

  if (topic) attributes[TOPIC] = topic;
  return attributes;
}

export function addPartitionAndOffset(
  attributes: Attributes,
  { partition, offset }: { partition?: number; offset?: bigint },
): Attributes {
  if (partition !== undefined) attributes[PARTITION] = String(partition);
  if (offset !== undefined && offset >= 0n) attributes['messaging.kafka.offset'] = Number(offset);
  return attributes;
}

export function addError(attributes: Attributes, error: unknown): Attributes {
  attributes['error.type'] = typeOfError(error) || '_OTHER';
  return attributes;
}

/** Returns an error's code if it has one, and otherwise the name of its class. */
function typeOfError(error: unknown): string | undefined {
  try {
    if (isObject(error) && typeof error.code === 'string') return error.code;
    return error instanceof Error ? error.constructor.name : undefined;
  } catch {
    // A handler may throw anything, such as an object whose getters throw.
    return undefined;
  }
}

/** Returns the records' topic, or undefined for a batch with records from several topics. */
export function topicOf({ records }: ProcessEvent): string | undefined {
  const { topic } = records[0]!;
  return records.every((record) => record.topic === topic) ? topic : undefined;
}
