/** Draws an application's options and the shape of its code, leaving out what the manual says is refused. */
import type { Dice } from './dice.js';
import { drawLimits } from './draw-limits.js';
import { featuresOf, type BackOff, type Code, type Options, type Scenario } from './scenario.js';

type Program = Pick<Scenario, 'kind' | 'options' | 'producer' | 'sharesProducerOptions' | 'code'>;
export type Part = { options: Options; code: Code };

export function drawProgram(dice: Dice): Program {
  const roll = dice.between(1, 100);
  const kind = roll <= 60 ? 'listener' : roll <= 68 ? 'pipeline' : roll <= 96 ? 'consumer' : 'share-consumer';
  const isListener = kind === 'listener' || kind === 'pipeline';
  const isShare = kind === 'share-consumer' || (isListener && dice.chance(0.12));

  const reading = isShare ? drawShareReading(dice, isListener) : drawGroupReading(dice, kind);
  const rest = isListener ? drawListener(dice, kind, reading) : drawLoop(dice, kind);
  const options = { ...drawFetching(dice), ...reading.options, ...rest.options };
  const code = { serde: dice.maybe(0.6, 'sync', 'async'), ...reading.code, ...rest.code };

  if (!dice.chance(0.3)) return { kind, options, code };

  const producer = drawProducer(dice, featuresOf({ seed: 0, kind, options, code }).isTransactional);
  return { kind, options, code, producer, sharesProducerOptions: dice.maybe(isListener ? 0.5 : 0, true) };
}

function drawFetching({ maybe }: Dice): Options {
  return {
    maxPollRecords: maybe(0.4, 1, 2, 3, 7),
    fetchMinBytes: maybe(0.05, 300),
    fetchMaxWaitMs: maybe(0.3, 100, 200),
    fetchMaxBytes: maybe(0.1, 1, 400),
    checkCrcs: maybe(0.05, false),
    clientRack: maybe(0.05, 'a'),
    allowAutoCreateTopics: maybe(0.05, false),
    retryBackoffMs: maybe(0.2, 10, 300),
    retryBackoffMaxMs: maybe(0.1, 400),
    defaultApiTimeoutMs: maybe(0.1, 5000),
  };
}

function drawShareReading({ maybe, pick }: Dice, isListener: boolean): Part {
  const options = {
    share: isListener || undefined,
    autoOffsetReset: pick('earliest', 'earliest', 'earliest', 'latest'),
    isolationLevel: maybe(0.5, 'read_committed'),
    shareAcquireMode: maybe(0.3, 'record_limit', 'batch_optimized'),
  };

  return { options, code: {} };
}

function drawGroupReading({ maybe, chance }: Dice, kind: Scenario['kind']): Part {
  const source = maybe(0.15, 'topicPattern', kind === 'pipeline' ? undefined : 'topicPartitions');
  const isMember = source !== 'topicPartitions';

  const protocol = chance(0.4)
    ? { groupProtocol: 'consumer', groupRemoteAssignor: maybe(0.3, 'uniform', 'range') }
    : { assignors: maybe(0.6, ['range'], ['roundrobin'], ['sticky'], ['cooperative-sticky']) };

  const options = {
    ...(isMember && protocol),
    autoOffsetReset: maybe(0.9, 'earliest', 'earliest', 'earliest', 'earliest', 'earliest', 'latest', 'none'),
    isolationLevel: maybe(0.1, 'read_committed', 'read_uncommitted'),
    maxPollIntervalMs: maybe(0.08, 1200),
    maxPartitionFetchBytes: maybe(0.1, 1, 400),
    maxPrefetchBytes: maybe(0.12, 6000, 20_000),
  };

  const code = {
    source,
    isStatic: maybe(isMember ? 0.15 : 0, true),
    onAssigned: maybe(0.1, 'slow', 'seeks'),
    onRevoked: maybe(kind === 'consumer' ? 0.7 : 0.35, 'slow', 'commits', 'commits'),
  };

  return { options, code };
}

function drawListener(dice: Dice, kind: Scenario['kind'], reading: Part): Part {
  const { maybe, chance, pick } = dice;
  const isPipeline = kind === 'pipeline';
  const { share } = reading.options;
  const { source } = reading.code;

  const isBatch = isPipeline || chance(0.4);
  const isTransactional = !share && chance(isPipeline ? 0.5 : 0.25);
  const isManual = !isPipeline && !isTransactional && chance(0.25);
  const hasTopics = !share && !isTransactional && source !== 'topicPartitions' && chance(0.22);

  const automatic = share
    ? maybe(0.3, 'record')
    : maybe(0.5, 'record', 'batch', 'time', 'count', 'countTime');
  const ackMode = isManual ? pick('manual', 'manualImmediate') : automatic;
  const ordering = isTransactional
    ? undefined
    : maybe(0.8, 'partition', 'none', isBatch ? 'none' : 'key', isBatch ? 'partition' : 'key');
  const order = share
    ? {}
    : { ordering, maxAhead: maybe(0.2, 2, 5, 12), rememberFinished: maybe(0.15, false) };
  const recover = maybe(0.65, 'skip', 'stop', 'deadLetter', 'deadLetter', 'function', 'flaky-function');
  const transactional = pick(true, { transactionalIdPrefix: 'tx' });
  const retry = hasTopics || chance(0.7) ? drawRetry(dice, hasTopics) : undefined;
  const limits = drawLimits(dice, share === true);

  const options = {
    ...limits.options,
    ...retry?.options,
    batch: isBatch ? pick(true, { maxSize: maybe(0.7, 2, 3, 5), maxWaitMs: maybe(0.5, 30, 150) }) : undefined,
    transactional: isTransactional && !isPipeline ? transactional : undefined,
    guarantee: isPipeline ? (isTransactional ? 'exactly-once' : 'at-least-once') : undefined,
    ackMode,
    ackTimeMs: /time/i.test(ackMode ?? '') ? pick(20, 300) : undefined,
    ackCount: ackMode?.startsWith('count') ? maybe(0.7, 2, 5) : undefined,
    concurrency: maybe(0.2, 2, 3),
    parallel: chance(0.5) ? { max: pick(2, 2, 3, 4, 12), ...order } : undefined,
    shutdownTimeoutMs: maybe(0.35, 100, 400),
    autoStartup: maybe(0.05, false),
    clientIdPrefix: maybe(0.05, 'member'),
    idIsGroup: maybe(0.05, false),
    idleEventIntervalMs: maybe(0.05, 500),
    missingTopicsFatal: maybe(0.05, true),
  };

  const hasDeadLetters = recover === 'deadLetter' || (hasTopics && !recover);

  const code = {
    ...limits.code,
    ...retry?.code,
    defaults: maybe(0.1, 'application', isPipeline ? 'application' : 'containerFactory'),
    filter: maybe(0.35, 'sync', 'async'),
    interceptor: maybe(0.25, 'awaits', 'does-not-await'),
    errorHandler: maybe(0.15, 'handles', 'rethrows'),
    recover,
    deadLetter: maybe(hasDeadLetters ? 0.3 : 0, { suffix: '.DLT' }, { topic: 'dead' }, { autoCreate: false }),
    hasDltHandler: maybe(hasTopics && hasDeadLetters && !isPipeline ? 0.3 : 0, true),
    notRetryable: maybe(0.3, 'classes', 'test'),
    sendTo: maybe(
      isManual || isPipeline ? 0 : 0.45,
      'name',
      'function',
      'object',
      'object-of-functions',
      recover ? 'reply' : 'name',
    ),
    sends: maybe(isPipeline ? 0 : isTransactional ? 0.8 : 0.1, 'send', 'unawaited', 'sendAll'),
  };

  return { options, code };
}

function drawRetry(dice: Dice, hasTopics: boolean): Part {
  const { maybe, pick, chance } = dice;

  const topics = {
    suffix: maybe(0.2, '-again'),
    suffixWith: maybe(0.3, 'delay', 'index'),
    reuseTopic: maybe(0.2, false),
    autoCreate: maybe(0.1, true),
  };

  const attempts = maybe(0.7, hasTopics ? 2 : 1, 2, 3, 4);
  const whenBusy = chance(0.25) ? drawOverrides(dice) : undefined;
  const namedDelays = maybe(0.25, 'retry', whenBusy ? 'byError' : 'retry');
  const delayMs = hasTopics ? pick(20, 150, 400) : maybe(0.7, attempts ? 0 : 50, 20, 150);

  const retry = {
    attempts,
    delayMs: namedDelays === 'retry' ? undefined : delayMs,
    multiplier: maybe(0.2, 2),
    maxDelayMs: maybe(hasTopics && namedDelays ? 1 : 0.2, 400),
    jitter: maybe(0.25, 0.2, 1),
    giveUpAfterMs: maybe(0.2, 0, 100, 500),
    topics: hasTopics ? pick(true, topics) : undefined,
  };

  return { options: { retry }, code: { whenBusy, namedDelays } };
}

function drawOverrides({ maybe }: Dice): BackOff {
  return {
    attempts: maybe(0.7, 1, 2, 5),
    delayMs: maybe(0.5, 10, 250),
    multiplier: maybe(0.2, 3),
    maxDelayMs: maybe(0.2, 200),
    jitter: maybe(0.2, 0.5),
    giveUpAfterMs: maybe(0.2, 300),
  };
}

function drawLoop({ maybe }: Dice, kind: Scenario['kind']): Part {
  const shape = {
    isBatchLoop: maybe(0.5, true),
    hasOnError: maybe(0.6, true),
    awaitsStart: maybe(0.5, true),
  };

  if (kind === 'share-consumer')
    return { options: { shareAcknowledgementMode: maybe(0.5, 'implicit', 'explicit') }, code: shape };

  const commits = maybe(
    0.75,
    'commit',
    'offsets',
    'transaction',
    'transaction',
    'sendOffsets',
    'loop-in-transaction',
  );
  const isTransactional = commits !== undefined && commits !== 'commit' && commits !== 'offsets';

  const code = {
    ...shape,
    commits,
    keepsAutoCommit: maybe(commits === 'transaction' ? 0.1 : 0, true),
    sends: maybe(isTransactional ? 1 : 0.2, 'send', 'unawaited', 'sendAll'),
  };

  return { options: { autoCommitIntervalMs: maybe(commits ? 0 : 0.8, 20, 300) }, code };
}

function drawProducer({ maybe }: Dice, isTransactional: boolean): Record<string, unknown> {
  return {
    enableIdempotence: maybe(isTransactional ? 0 : 0.2, false),
    lingerMs: maybe(0.5, 0, 30),
    batchSize: maybe(0.3, 1, 200),
    maxInFlightRequestsPerConnection: maybe(0.3, 1),
    deliveryTimeoutMs: maybe(0.3, 1500),
    maxBlockMs: maybe(0.3, 1500),
    maxRequestSize: maybe(0.2, 4500),
    bufferMemory: maybe(0.15, 20_000),
    maxWaitingBytes: maybe(0.1, 200_000),
    retryBackoffMs: maybe(0.2, 10),
    retryBackoffMaxMs: maybe(0.1, 400),
    defaultApiTimeoutMs: maybe(0.1, 5000),
  };
}
