/** Draws what happens to the application from outside: operators' actions, rebalances, crashes and broker faults. */
import { TIMES } from './constants.js';
import type { Dice } from './dice.js';
import { drawSeek } from './draw-records.js';
import { featuresOf, type Scenario, type Step } from './scenario.js';

const OF_LEADER = ['NOT_LEADER_OR_FOLLOWER', 'KAFKA_STORAGE_ERROR', 'UNKNOWN_TOPIC_OR_PARTITION'];
const OF_EPOCH = [...OF_LEADER, 'FENCED_LEADER_EPOCH', 'UNKNOWN_LEADER_EPOCH'];
const OF_COORDINATOR = ['NOT_COORDINATOR', 'COORDINATOR_NOT_AVAILABLE', 'COORDINATOR_LOAD_IN_PROGRESS'];
const OF_TRANSACTION = [...OF_COORDINATOR, 'CONCURRENT_TRANSACTIONS'];
const OF_GENERATION = [...OF_COORDINATOR, 'REBALANCE_IN_PROGRESS', 'UNKNOWN_MEMBER_ID'];
const OF_SHARE_SESSION = ['SHARE_SESSION_NOT_FOUND', 'INVALID_SHARE_SESSION_EPOCH', 'NOT_LEADER_OR_FOLLOWER'];

/** What a cluster in trouble may answer to a client that has done nothing wrong. */
const ERRORS: Record<string, string[]> = {
  Metadata: ['LEADER_NOT_AVAILABLE'],
  FindCoordinator: ['COORDINATOR_NOT_AVAILABLE'],
  Produce: [...OF_LEADER, 'NOT_ENOUGH_REPLICAS', 'TOPIC_AUTHORIZATION_FAILED', 'TOPIC_AUTHORIZATION_FAILED'],
  Fetch: OF_EPOCH,
  ListOffsets: [...OF_EPOCH, 'OFFSET_NOT_AVAILABLE'],
  JoinGroup: OF_GENERATION,
  SyncGroup: OF_GENERATION,
  Heartbeat: [...OF_GENERATION, 'ILLEGAL_GENERATION'],
  LeaveGroup: OF_COORDINATOR,
  ConsumerGroupHeartbeat: [...OF_COORDINATOR, 'FENCED_MEMBER_EPOCH', 'UNKNOWN_MEMBER_ID'],
  OffsetFetch: OF_COORDINATOR,
  OffsetCommit: [...OF_COORDINATOR, 'REQUEST_TIMED_OUT'],
  InitProducerId: OF_COORDINATOR,
  AddPartitionsToTxn: OF_TRANSACTION,
  AddOffsetsToTxn: OF_TRANSACTION,
  TxnOffsetCommit: [...OF_COORDINATOR, 'ILLEGAL_GENERATION', 'UNKNOWN_MEMBER_ID'],
  EndTxn: OF_TRANSACTION,
  ShareGroupHeartbeat: [...OF_COORDINATOR, 'UNKNOWN_MEMBER_ID'],
  ShareFetch: OF_SHARE_SESSION,
  ShareAcknowledge: OF_SHARE_SESSION,
};

/** What a broker answers when it has written, but lost its role or its patience while it waited for replicas. */
const ERRORS_AFTER_WRITING: Record<string, string[]> = {
  Produce: ['NOT_LEADER_OR_FOLLOWER', 'NOT_ENOUGH_REPLICAS_AFTER_APPEND', 'REQUEST_TIMED_OUT'],
  EndTxn: ['NOT_COORDINATOR', 'COORDINATOR_NOT_AVAILABLE'],
  OffsetCommit: ['NOT_COORDINATOR', 'COORDINATOR_NOT_AVAILABLE'],
  TxnOffsetCommit: ['NOT_COORDINATOR', 'COORDINATOR_NOT_AVAILABLE'],
};

/** Many scenarios have no fault, since the rules against repeats are at their strictest then. */
export function drawSteps(dice: Dice, scenario: Scenario): Step[] {
  const { pick, between, chance } = dice;

  // Half of the steps aim at the time when a record takes long, or has something else to do.
  const busy = (scenario.records ?? []).filter(({ acts }) => acts?.some((act) => 'ms' in act && act.ms));
  const aimed = () =>
    busy.length > 0 && chance(0.5) ? (pick(...busy).at ?? 0) + between(40, 300) : undefined;

  const many = (count: number, draw: () => object) =>
    Array.from(
      { length: count },
      () => ({ at: aimed() ?? pick(0, between(0, 80), between(0, 1500)), ...draw() }) as Step,
    );

  const { breaker, remembersFinished, ordering } = featuresOf(scenario);
  const outages = breaker ? pick(0, 1, 1, 1, 2) : 0;

  // Records that finish out of order matter only if their partition changes hands.
  const handovers = remembersFinished && ordering !== 'partition' ? pick(0, 1, 1) : 0;

  return [
    ...Array.from({ length: outages }, () => drawOutage(dice, scenario)),
    ...many(handovers, () => ({ do: pick('restart', 'leave', 'crash'), who: between(0, 2) })),
    ...many(chance(0.5) ? between(1, 3) : 0, () => drawAction(dice, scenario)),
    ...many(chance(0.45) ? between(1, 4) : 0, () => drawFault(dice, scenario)),
  ].toSorted((a, b) => (a.at ?? -1) - (b.at ?? -1));
}

/** It begins just before a record is written, or as the application starts, so that calls meet it. */
function drawOutage({ pick, maybe, between }: Dice, { records = [], options }: Scenario): Step {
  const { at } = pick(...records);

  return {
    at: at === undefined ? undefined : Math.max(0, at + between(-20, 5)),
    do: 'outage',
    ms: pick(100, 800, 800, 2500),
    how: maybe(0.5, options?.callTimeoutMs ? 'hangs' : 'fails-slowly'),
  };
}

function drawAction(dice: Dice, scenario: Scenario): object {
  const { pick, maybe, between } = dice;
  const { isListener, isShare, startsAtEnd } = featuresOf(scenario);
  const isAlone = scenario.code?.source === 'topicPartitions';

  // In a share group the broker applies 'latest' to a new partition, and with 'none' there is no place to start.
  const mayGrow = !(isShare && startsAtEnd) && scenario.options?.autoOffsetReset !== 'none';

  const actions: [string, unknown][] = [
    ['join', !isAlone],
    ['join', !isAlone],
    ['join', !isAlone && !isListener],
    ['join', !isAlone && !isListener],
    ['leave', true],
    ['crash', true],
    ['restart', true],
    ['restart', isListener],
    ['pause', scenario.kind !== 'share-consumer'],
    ['seek', !isShare],
    ['add-partition', mayGrow],
    ['quiet-period', isAlone && scenario.options?.retry?.delayMs === undefined],
  ];

  const [name] = pick(...actions.filter(([, isPossible]) => isPossible));
  const step = { do: name, who: between(0, 2), ms: pick(0, 100, 600) };

  if (name === 'seek') return { ...step, ...drawSeek(dice) };
  if (name !== 'restart') return step;

  const via = maybe(isListener ? 0.6 : 0, 'application', 'group', 'other-handler');
  return { ...step, via, timeoutMs: maybe(0.7, 0, 200, 5000, 5000, 5000) };
}

function drawFault(dice: Dice, scenario: Scenario): object {
  const { pick, between } = dice;
  const api = pick(...apisOf(scenario));
  const times = pick(1, 1, 2, 4);
  const outage = { who: between(0, 2), ms: pick(50, 600, TIMES.session + 600) };

  // A reply to a forbidden topic is given up, as the manual says.
  const errors = ERRORS[api]!.filter(
    (name) => scenario.code?.sendTo !== 'reply' || !name.includes('AUTHORIZATION'),
  );
  const refusal = { do: 'refuse', api, error: pick(...errors), times };
  const lateErrors = ERRORS_AFTER_WRITING[api];

  return pick<object>(
    refusal,
    refusal,
    refusal,
    lateErrors ? { do: 'refuse-after-writing', api, error: pick(...lateErrors), times } : refusal,
    { do: 'drop-response', api, times },
    { do: 'delay', api, ms: pick(30, 300, TIMES.request + 300, TIMES.session + 600) },
    { do: pick('kill-broker', 'freeze-broker', 'isolate'), ...outage },
    { do: pick('move-leaders', 'move-coordinators') },
  );
}

/** The requests that the scenario makes. Those that store something are listed twice, to be drawn more often. */
function apisOf(scenario: Scenario): string[] {
  const { isShare, isTransactional, hasResults, recover } = featuresOf(scenario);
  const { options = {}, code = {} } = scenario;
  const isWriting = hasResults || code.sends || recover === 'deadLetter';

  const membership =
    options.groupProtocol === 'consumer'
      ? ['ConsumerGroupHeartbeat']
      : ['JoinGroup', 'SyncGroup', 'Heartbeat', 'LeaveGroup'];

  const reading = isShare
    ? ['ShareGroupHeartbeat', 'ShareFetch', 'ShareAcknowledge']
    : ['Fetch', 'ListOffsets', 'OffsetFetch', 'OffsetCommit', 'OffsetCommit', ...membership];

  return [
    'Metadata',
    'FindCoordinator',
    ...reading,
    ...(isWriting ? ['Produce', 'Produce', 'Produce', 'Produce', 'InitProducerId'] : []),
    ...(isTransactional ? ['TxnOffsetCommit', 'TxnOffsetCommit', 'EndTxn', 'EndTxn'] : []),
    ...(isTransactional && scenario.hasOldTransactions ? ['AddPartitionsToTxn', 'AddOffsetsToTxn'] : []),
  ];
}
