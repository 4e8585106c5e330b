/** Spring's headers for requests and replies, and ours for a responder's error. */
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

/** The responder failed to handle a request. */
export class ReplyError extends KafkaError {
  override name = 'ReplyError';

  /** The class of what the responder threw. */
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

/** Where a request wants its reply; undefined for a record that is no request. */
export function replyAddressOf({ headers }: ConsumerRecord<unknown, unknown>): ReplyAddress | undefined {
  // Spring's header mapper writes a topic that was given as text in quotes, in its older releases.
  const topic = headers.getString(REPLY_TOPIC)?.replace(/^"(.*)"$/, '$1');
  const partition = headers.get(REPLY_PARTITION);

  return topic
    ? { topic, partition: partition?.length === 4 ? partition.readInt32BE() : undefined }
    : undefined;
}

/** The stack stays at home: the requester may be anybody's. */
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

/** Such headers on a request tell of its own past, and would make its reply look like a failure. */
export function isErrorHeader(name: string): boolean {
  return name.startsWith('kafka_exception-');
}
