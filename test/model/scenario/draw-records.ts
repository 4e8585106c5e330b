/** Draws the input, and what the user's code does with each record. */
import type { Dice } from './dice.js';
import { featuresOf, type Act, type RecordPlan, type Scenario, type Seek, type Trait } from './scenario.js';

const LATE_ACTS = ['throw', 'ack', 'nack', 'reject', 'seek', 'pause', 'commit', 'send'] as const;

/** The acts without which their option would do nothing. */
const ALWAYS_USED: Act['do'][] = ['hang', 'throw-busy'];

/** A scenario uses few kinds of act and trait, so that each comes often enough to meet itself and the others. */
export function drawRecords(dice: Dice, scenario: Scenario): RecordPlan[] {
  const { pick, maybe, chance, between } = dice;
  const acts = possibleActs(scenario).filter((name) => ALWAYS_USED.includes(name) || chance(0.3));
  const traits = possibleTraits(scenario).filter(([, share]) => chance(share));
  const [actRate, traitRate] = [pick(0.1, 0.3, 0.6), pick(0.1, 0.2, 0.4)];
  const keys = pick(1, 3, 8, 100);
  const headerBytes = scenario.options?.maxPrefetchBytes ? 2500 : 10;
  const hasOutages = scenario.code?.serde !== undefined && chance(0.1);
  const hasTransactions = chance(0.15);

  const partitions = pick(1, 12, 12);
  const workMs = pick(5, 60, 600, 1500, 1500);

  // So that the other acts come at a retry too, while further retries wait.
  const firstFailureRate = featuresOf(scenario).hasRetryTopics ? pick(0.2, 0.6) : pick(0, 0, 0, 0.4);

  let at = featuresOf(scenario).startsAtEnd ? maybe(0.7, 0) : maybe(0.3, 0);

  return Array.from({ length: pick(between(2, 8), between(6, 24)) }, (_, index) => {
    if (chance(0.2)) at = (at ?? 0) + pick(5, 60, 300, 700);

    const count = acts.length > 0 && chance(actRate) ? pick(1, 1, 2, 3) : 0;
    const own = Array.from({ length: count }, () => drawAct(dice, pick(...acts), workMs));
    if (chance(firstFailureRate)) own.unshift({ do: 'throw' });

    return {
      id: `r${index}`,
      at,
      partition: between(0, partitions - 1),
      key: maybe(0.9, `k${between(1, keys)}`),
      headerBytes: maybe(0.7, headerBytes),
      transaction: maybe(hasTransactions ? 0.3 : 0, 'committed', 'aborted'),
      trait: traits.length > 0 && chance(traitRate) ? pick(...traits)[0] : undefined,
      serdeOutages: maybe(hasOutages ? 0.2 : 0, 1, 4),
      acts: own.length > 0 ? own : undefined,
    };
  });
}

/** Whether its code can do what its records call for. */
export function hasPossibleRecords(scenario: Scenario): boolean {
  const acts = possibleActs(scenario);
  const traits = possibleTraits(scenario).flatMap(([trait, share]) => (share > 0 ? trait : []));

  return (scenario.records ?? []).every(
    (plan) =>
      (!plan.trait || traits.includes(plan.trait)) && (plan.acts ?? []).every((act) => acts.includes(act.do)),
  );
}

export function drawSeek({ pick, maybe, between }: Dice): Seek {
  return {
    to: pick('beginning', 'end', 'end', between(0, 6), -between(1, 3), { timestamp: between(0, 1200) }),
    scope: maybe(0.5, 'topic', 'all', 'all'),
  };
}

function drawAct(dice: Dice, name: Act['do'], workMs: number): Act {
  const { pick, maybe } = dice;

  if (name === 'seek') return { do: name, ...drawSeek(dice), thenCommit: maybe(0.4, true) };
  if (name === 'catch-tx-failure') return { do: name, how: pick('input-throws', 'too-large', 'signal') };
  if (name === 'abort-commit') return { do: name, ms: pick(0, 2) };
  if (name === 'throw-busy') return { do: name, ms: maybe(0.7, 0, 80, 600) };
  if (name === 'hang') return { do: name, ms: maybe(0.8, 5, 100, 900), afterwards: maybe(0.8, ...LATE_ACTS) };
  if (name === 'throw') return { do: name, ms: maybe(0.3, workMs) };
  if (name.startsWith('work')) return { do: name, ms: pick(5, workMs, workMs) } as Act;
  return { do: name, ms: /ack$|pause|stop/.test(name) ? pick(0, 30, 300) : undefined } as Act;
}

function possibleActs(scenario: Scenario): Act['do'][] {
  const { isShare, isBatch, isManual, isTransactional, hasRetryTopics } = featuresOf(scenario);
  const { kind, code = {} } = scenario;
  const isHandler = kind === 'listener';
  const isLoop = kind === 'consumer' || kind === 'share-consumer';

  const acts: [Act['do'], unknown][] = [
    ['throw', true],
    ['throw', true],
    ['work', true],
    ['work', true],
    ['throw-fatal', code.notRetryable],
    ['throw-busy', code.whenBusy ?? code.namedDelays],
    ['hang', scenario.options?.callTimeoutMs],
    ['name', isHandler && isBatch],
    ['name', isHandler && isBatch],
    ['work-until-aborted', isHandler],
    ['work-until-aborted', isHandler && scenario.options?.shutdownTimeoutMs],
    ['nack', (isHandler && !isTransactional) || kind === 'share-consumer'],
    ['nack', isHandler && !isTransactional],
    ['late-nack', isManual],
    ['early-ack', isManual],
    ['late-ack', isManual],
    ['ack-then-throw', isManual],
    ['reject', isShare && kind !== 'pipeline'],
    ['commit', kind !== 'pipeline' && !(isLoop && isTransactional)],
    ['abort-commit', kind === 'consumer' && !isTransactional],
    ['pause', isHandler || kind === 'consumer'],
    ['seek', !isShare && kind !== 'pipeline'],
    ['seek', isHandler && hasRetryTopics],
    ['stop', kind !== 'pipeline'],
    ['break', isLoop && !isTransactional],
    ['catch-tx-failure', isTransactional && kind !== 'pipeline'],
  ];

  return acts.filter(([, isPossible]) => isPossible).map(([name]) => name);
}

/** Each with the share of such scenarios that have it. */
function possibleTraits(scenario: Scenario): [Trait, number][] {
  const { isListener, isShare, isManual, hasResults, recover } = featuresOf(scenario);
  const { options = {}, code = {}, commitMetadata } = scenario;

  // A listener that stops for a record is started again, which would never end if the record always failed.
  const mayAlwaysFail = isListener && recover !== 'stop';

  // The count is in the commit metadata, which a seek at every start discards.
  const countsCrashes = options.maxCrashes && !commitMetadata && code.onAssigned !== 'seeks';
  const share = (isPossible: unknown, probability: number) => (isPossible ? probability : 0);

  return [
    ['filtered', share(code.filter, 0.9)],
    ['intercepted', share(code.interceptor && scenario.kind === 'listener', 0.6)],
    ['poison', share(mayAlwaysFail, 0.35)],
    ['crashes', share(mayAlwaysFail && countsCrashes, 0.7)],
    ['never-acked', share(isManual && !isShare, 0.2)],
    ['undecodable', share(code.serde && (mayAlwaysFail || !isListener), 0.2)],
    ['unreadable', share(!isShare, isListener ? 0.05 : 0.2)],
    ['result-too-large', share(hasResults && mayAlwaysFail, 0.25)],
    ['result-unserializable', share(hasResults && mayAlwaysFail && code.serde, 0.2)],
    ['no-result', share(hasResults, 0.2)],
  ];
}
