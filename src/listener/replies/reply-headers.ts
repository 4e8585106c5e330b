/**
 * The request-reply headers. The address and correlation headers are Spring's; using the exception headers in a reply
 * is specific to klamm.
 */
import { KafkaError } from '../../support/errors.js';
import type { HeaderPair } from '../../protocol/records/headers.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { ownMessageOf } from '../errors/safe-error.js';

export const CORRELATION_ID = 'kafka_correlationId';
export const REPLY_TOPIC = 'kafka_replyTopic';
export const REPLY_PARTITION = 'kafka_replyPartition';

const ERROR_CLASS = 'kafka_exception-fqcn';
const ERROR_MESSAGE = 'kafka_exception-message';
const MAX_MESSAGE_LENGTH = 1000;

/** The listener that received a request (the responder) failed to handle it. */
export class ReplyError extends KafkaError {
  override name = 'ReplyError';

  /** The class name of the error that the responder threw. */
  readonly remoteType: string | undefined;
  /** The message of the responder's own error. */
  readonly remoteMessage: string;

  /** @internal */
  constructor(topic: string, remoteType: string | undefined, remoteMessage: string) {
    super(
      'RESPONDER_FAILED',
      `The responder on ${topic} failed: ${remoteType ? `${remoteType}: ` : ''}${remoteMessage}`,
    );
    this.remoteType = remoteType;
    this.remoteMessage = remoteMessage;
  }
}

export interface ReplyAddress {
  readonly topic: string;
  readonly partition: number | undefined;
}

/** Returns the reply topic and partition of a request, or undefined if the record names no reply topic. */
export function replyAddressOf({ headers }: ConsumerRecord<unknown, unknown>): ReplyAddress | undefined {
  // Older releases of Spring's header mapper put quotes around a topic that was given as a string.
  const topic = headers.getString(REPLY_TOPIC)?.replace(/^"(.*)"$/, '$1');
  const partition = headers.get(REPLY_PARTITION);

  return topic
    ? { topic, partition: partition?.length === 4 ? partition.readInt32BE() : undefined }
    : undefined;
}

/** Returns the headers of an error reply. The stack trace is left out, because the requester may not be trusted. */
export function errorHeaders(error: unknown): HeaderPair[] {
  const type = error instanceof Error ? error.constructor.name : typeof error;

  return [
    [ERROR_CLASS, type.slice(0, MAX_MESSAGE_LENGTH)],
    [ERROR_MESSAGE, ownMessageOf(error).slice(0, MAX_MESSAGE_LENGTH)],
  ];
}

export function replyErrorOf({ headers }: ConsumerRecord, requestTopic: string): ReplyError | undefined {
  const [type, message] = [headers.getString(ERROR_CLASS), headers.getString(ERROR_MESSAGE)];
  if (type === undefined && message === undefined) return undefined;

  return new ReplyError(requestTopic, type ?? undefined, (message ?? '').slice(0, MAX_MESSAGE_LENGTH));
}

/**
 * On a request, these headers describe an earlier failure of the request. Copying them would make the reply look like
 * an error reply.
 */
export function isErrorHeader(name: string): boolean {
  return name.startsWith('kafka_exception-');
}
