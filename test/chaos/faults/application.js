/** Failures of the handlers in ../workloads/resilient.js, and of what they depend on. */
import { falseIfRefused } from '../stage.js';
import { PATIENCE_MS, TIMEOUTS } from '../timeouts.js';
import { WORKLOADS } from '../workloads/index.js';
import { CRASH_LIMIT, HARMS } from '../workloads/resilient.js';

export const DEPENDENCY_FAULTS = {
  /** The longer ones outlast a session, and the lock of a record in a share group. */
  outage(stage, random) {
    const ms = random.between(2000, TIMEOUTS.lockMs + 2000);

    async function strike() {
      const failedBefore = stage.watch.count('unavailable');

      stage.setApplication({ isDown: true });
      await stage.sleep(ms);
      stage.setApplication({ isDown: false });

      return stage.watch.count('unavailable') > failedBefore;
    }

    return { target: `all readers for ${ms} ms`, strike };
  },
};

export const RECORD_FAULTS = {
  'hung-call'(stage) {
    const groups = targetsOf('hung-call', stage.options.workloads);
    const harm = (group) => [HARMS.hangsOnce, HARMS.hangs].map((kind) => sendAndAwait(stage, group, kind));

    return {
      target: groups.map(({ group }) => group).join(', '),
      strike: () => Promise.all(groups.flatMap(harm)),
    };
  },

  'crashing-record'(stage, random) {
    const group = random.pick(targetsOf('crashing-record', stage.options.workloads));
    return { target: group.group, strike: () => sendAndAwait(stage, group, HARMS.crashes) };
  },
};

/** Whether these workloads give a kind of fault anything to hit. */
export function hasTarget(kind, workloads) {
  return !(kind in DEPENDENCY_FAULTS || kind in RECORD_FAULTS) || targetsOf(kind, workloads).length > 0;
}

function targetsOf(kind, workloads) {
  return workloads
    .flatMap((name) => WORKLOADS[name].promises.groups)
    .filter(({ isResilient, crashLimit }) => (kind === 'crashing-record' ? crashLimit : isResilient));
}

/** Sends a harmful record, and resolves once the group has committed past it. */
async function sendAndAwait(stage, { group, topic, isShare }, harm) {
  const { watch, kafka } = stage;
  const { id, partition, offset } = await stage.send(topic, harm);

  async function isPassed() {
    // The history already shows a violation, and the record would keep the run from ending.
    if (watch.crashesBy(id) > CRASH_LIMIT || watch.count('not-live') > 0)
      stage.setApplication({ isHarmless: true });

    const positions = await kafka.admin[isShare ? 'listShareGroupOffsets' : 'listGroupOffsets'](group);
    const position = positions.find((candidate) => candidate.partition === partition);

    return (position?.startOffset ?? position?.offset) > offset;
  }

  if (!(await watch.until(() => isPassed().catch(falseIfRefused), PATIENCE_MS)) && !watch.hasFailed)
    watch.onFailure(`Group ${group} did not get past ${id}, which ${harm}.`);
}
