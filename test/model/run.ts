/** Runs one scenario, and gives the oracle's verdict. It takes over the process's timers and sockets. */
import { check, checkProgress, type Violation } from './oracle/index.js';
import { Steps } from './program/steps.js';
import { World } from './program/world.js';
import { CONTROL, INPUT, MAX_OUTPUT_BYTES, OUTPUT } from './scenario/constants.js';
import type { Scenario, Step } from './scenario/scenario.js';
import { Brokers } from './simulation/brokers.js';
import { installRandomness } from './simulation/randomness.js';

/** How long the work may take after the last step and the last act. It covers the longest pauses between retries. */
const PATIENCE_MS = 70_000;

const BUSY_LOOP = { rule: 'busy-loop', message: 'The run keeps busy without coming to an end.' };

export interface Outcome {
  readonly violations: Violation[];
  readonly trace: string[];
}

export async function runScenario(scenario: Scenario, isTraced = false): Promise<Outcome> {
  const world = new World(scenario, isTraced);
  const { clock, network, history } = world;

  const onUncaught = (error: unknown) =>
    history.add({ type: 'uncaught', what: (isTraced && (error as Error)?.stack) || String(error) });

  clock.install();
  network.install();
  installRandomness(scenario.seed);

  process.on('unhandledRejection', onUncaught);
  const hasEnded = await clock.run(play(world), onUncaught);
  process.off('unhandledRejection', onUncaught);

  return { violations: hasEnded ? check(scenario, history) : [BUSY_LOOP], trace: history.trace ?? [] };
}

async function play(world: World): Promise<void> {
  const { scenario, clock, history, features } = world;
  const { records = [], processes = 1 } = scenario;
  const steps = new Steps(world);

  world.brokers = await startBrokers(world);
  steps.write(records.filter(({ at }) => at === undefined));

  // An outage without a time is under way when the application starts.
  const isEarly = (step: Step) => step.do === 'outage' && step.at === undefined;
  for (const step of scenario.steps ?? []) if (isEarly(step)) world.spawn(() => steps.perform(step));

  const starts = Promise.all(Array.from({ length: processes }, () => steps.launch()));
  const isEager = scenario.isEager && !features.startsAtEnd;
  if (!isEager && !(await clock.within(PATIENCE_MS, starts)))
    history.add({ type: 'hung', what: 'The start' });

  const later = (at: number, action: () => unknown) => world.spawn(() => clock.sleep(at).then(action));

  for (const step of scenario.steps ?? []) if (!isEarly(step)) later(step.at ?? 0, () => steps.perform(step));
  for (const at of new Set(records.flatMap((plan) => plan.at ?? [])))
    later(at, () => steps.write(records.filter((plan) => plan.at === at)));

  await untilFinished(world, steps);
  steps.cancelFaults();

  for (const process of steps.processes.splice(0)) await process.leave();
  await untilIdle(world);
  await checkLeaks(world);
}

async function startBrokers({ scenario, history, features }: World): Promise<Brokers> {
  const { partitions = 1, code } = scenario;
  const brokers = await Brokers.start(scenario, history);

  brokers.createTopic(INPUT, partitions);
  brokers.createTopic(OUTPUT, 2, [['max.message.bytes', String(MAX_OUTPUT_BYTES)]]);
  brokers.createTopic(CONTROL, 1);

  if (code?.deadLetter?.autoCreate === false) brokers.createTopic(`${INPUT}-dlt`, 1);
  if (scenario.hasOffsets && !features.isShare) brokers.commitBeginning();
  return brokers;
}

async function untilIdle({ tasks }: World): Promise<void> {
  while (tasks.size > 0) await Promise.allSettled(tasks);
}

/** The oracle judges progress as of the last look at the health. */
async function untilFinished(world: World, steps: Steps): Promise<void> {
  const { scenario, clock, history } = world;

  await untilIdle(world);
  const lastStepAt = clock.now;
  const isPatient = () => clock.now < Math.max(lastStepAt, world.lastActAt) + PATIENCE_MS;

  for (let pauseMs = 50; isPatient(); pauseMs = Math.min(pauseMs * 1.4, 10_000)) {
    await clock.sleep(Math.round(pauseMs));
    await untilIdle(world);

    const problems = steps.processes
      .map((process) => process.health())
      .flatMap(({ healthy, problems }) => (healthy ? [] : [problems[0]?.code ?? 'NOT_RUNNING']));

    history.add({ type: 'health', problems });
    if (checkProgress(scenario, history).length === 0) return;
  }
}

async function checkLeaks({ clock, network, brokers, history, deadlines }: World): Promise<void> {
  // A call that outlasts its listener keeps the timer of its timeout, which does not keep a process alive.
  await clock.sleep(Math.max(clock.now, ...deadlines.values()) - clock.now + 10);
  if (network.sockets.size > 0) history.add({ type: 'leaked', what: `${network.sockets.size} sockets` });

  await brokers.stop();
  await clock.sleep(10);

  for (const { delayMs, callback } of clock.pendingTimers)
    history.add({ type: 'leaked', what: `a timer of ${delayMs} ms, ${String(callback).slice(0, 120)}` });
}
