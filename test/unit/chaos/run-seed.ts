/** One seed from its choices to the checker's verdict. */
import { check } from '../../chaos/checker/index.js';
import { Crew } from './crew.js';
import { runFaults } from './faults.js';
import { randomFrom } from './random.js';
import { GROUP } from './roles.js';
import { INPUT, startSource } from './source.js';
import { Stage } from './stage.js';
import { type Plan, WORKLOADS } from './workloads.js';

export function workloadOf(seed: number) {
  const names = Object.keys(WORKLOADS);
  return names[seed % names.length];
}

/** Gives what went wrong, which is nothing if all promises held, and what happened. */
export async function runSeed(seed: number) {
  const random = randomFrom(seed);
  const plan = WORKLOADS[workloadOf(seed)](random);
  const stage = await Stage.start(plan.topics, random.between(1, 3));
  const problems: string[] = [];
  const report = (error) => void problems.push(error.stack);

  await perform(stage, plan, random)
    .then(async () => problems.push(...(await judge(stage, plan))))
    .catch(report);
  await stage.stop().catch(report);

  return { problems, diary: stage.diary, tally: stage.tally };
}

async function perform(stage: Stage, plan: Plan, random) {
  const { source, clientOptions, role, groups = [] } = plan;

  stage.note(`options: ${JSON.stringify({ ...plan.options, ...clientOptions })}`);
  for (const { group } of groups) stage.watchCommits(group);

  const send = startSource(stage, random.fork(), { ...source, clientOptions });
  const members = role && new Crew(stage, random.fork(), role, clientOptions);
  const hasHappened =
    (type: string, since = 0) =>
    () =>
      stage.history.slice(since).some((event) => event.type === type);

  if (role) await stage.until('a group to form', () => stage.hasMember(GROUP, members!.clientIds[0]));
  await stage.until('the first records', hasHappened(role ? 'handled' : 'acked'), send);

  const traps = await runFaults({ stage, random, target: { ...plan, send, members } }, random.between(1, 2));

  await stage.until('a write after the faults', hasHappened('acked', stage.history.length), send);
  await stage.endDelays();
  await stage.until('every record to be committed', () => isDrained(stage, plan));
  await members?.disband();

  for (const trap of traps) if (trap.hits > 0) stage.count('trap');
}

/** Whether no transaction is open, and each group has at some time committed past all that it has to read. */
async function isDrained(stage: Stage, { groups = [], options }: Plan) {
  if (stage.hasOpenTransaction) return false;
  if (options?.share) stage.noteShareStarts(groups[0].group);

  const commits = stage.history.filter(({ type }) => type === 'committed');
  const log = groups.length > 0 ? await stage.readLog() : {};

  return groups.every(({ group, topic }) =>
    log[topic].every(
      ({ partition, offset, isAborted }) =>
        isAborted ||
        commits.some((it) => it.group === group && it.partition === partition && it.offset > offset),
    ),
  );
}

async function judge(stage: Stage, { groups, copies }: Plan) {
  const promises = { written: [INPUT], groups, copies };
  const violations = check({ history: stage.history, log: await stage.readLog(), promises });

  const rewinds = groups?.[0].isTransactional ? findRewinds(stage.history) : [];

  return [...violations, ...rewinds].map(({ rule, message }) => `${rule}: ${message}`);
}

/** An offset that moves back under transactions has its records copied twice, as soon as their partition moves. */
function* findRewinds(history) {
  const offsets = new Map<number, number>();

  for (const { partition, offset } of history.filter(({ type }) => type === 'committed')) {
    const before = offsets.get(partition) ?? 0;

    if (offset < before)
      yield { rule: 'rewind', message: `Partition ${partition} went from ${before} back to ${offset}.` };
    offsets.set(partition, offset);
  }
}
