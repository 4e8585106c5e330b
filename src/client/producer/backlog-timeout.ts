import { KafkaError, TimeoutError } from '../../support/errors.js';
import type { ProducerTopic } from './known-topics.js';
import type { LeaderRouter } from './leader-router.js';

/** Builds the error for a backlog that has exceeded `maxBlockMs`. It names what the first record was waiting for. */
export function backlogTimeoutError(
  topic: ProducerTopic,
  maxBlockMs: number,
  router: LeaderRouter,
): KafkaError {
  const { partitions, backlog } = topic;
  const limit = `within maxBlockMs (${maxBlockMs} ms)`;

  if (!backlog.first?.record)
    return new TimeoutError(`A serde for ${partitions.name} did not finish ${limit}.`);
  if (partitions.partitionCount === 0 || backlog.first.awaitsMetadata) {
    return new TimeoutError(
      `Could not learn the partitions of ${partitions.name} ${limit}.`,
      topic.lastError,
    );
  }

  const cause = router.queues().find((queue) => queue.lastError)?.lastError;
  const advice = cause ? cause.message : 'Await the sends or use sendAll(), or raise bufferMemory.';
  const message = `The producer's buffer is full, and no room came free ${limit}. ${advice}`;

  return new KafkaError('BUFFER_FULL', message, { retriable: true, cause });
}
