/**
 * Listeners with the options for failures of the application, which ../faults/application.js injects. Each has one
 * topic and one group with the workload's name, and a dead-letter topic.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { listen, note } from './reading.js';
import { idOf, PlannedFailure, writePlainly } from './writing.js';

const MAX_CRASHES = 2;
/** It takes three crashes to single a record out, and other faults may keep two more from being counted. */
export const CRASH_LIMIT = MAX_CRASHES + 5;

/** The second word of a record's value, if the record is harmful. */
export const HARMS = { hangsOnce: 'hangs-once', hangs: 'hangs', crashes: 'crashes' };

const SLOW_ONE_IN = 16;
const HEALTH_EVERY_MS = 250;

class Unavailable extends PlannedFailure {}

/** Its breaker has to recognize an outage by comparing calls. */
export const resilientKeys = resilient('resilient-keys', { order: 'key', crashLimit: CRASH_LIMIT }, () => ({
  assignors: ['cooperative-sticky'],
  parallel: { max: 32, ordering: 'key' },
  // Otherwise a record that is the only one at hand during an outage would count as bad.
  circuitBreaker: { loneRecordWaitMs: Infinity },
  maxCrashes: MAX_CRASHES,
}));

export const resilientTransactions = resilient(
  'resilient-transactions',
  { crashLimit: CRASH_LIMIT, copiesTo: 'resilient-transactions-end' },
  ({ seat, timeouts, application }) => ({
    groupProtocol: 'consumer',
    batch: { maxSize: 500 },
    transactional: {
      transactionalIdPrefix: `resilient-transactions-${seat}-`,
      transactionTimeoutMs: timeouts.transactionMs,
    },
    // Without a probe, hung calls that block every partition of a member could not be told from an outage.
    circuitBreaker: { isOutage: (error) => error instanceof Unavailable, probe: () => !application.isDown },
    maxCrashes: MAX_CRASHES,
  }),
);

/** A share group cannot have `maxCrashes`. */
export const resilientShare = resilient('resilient-share', { isShare: true }, ({ application }) => ({
  share: true,
  autoOffsetReset: 'earliest',
  parallel: { max: 8 },
  circuitBreaker: { probe: () => !application.isDown },
}));

function resilient(name, { copiesTo, ...promise }, optionsFor) {
  const forwardsTo = `${name}-dlt`;
  const isTransactional = copiesTo !== undefined;

  function read(context) {
    const options = {
      id: name,
      topics: name,
      callTimeoutMs: context.timeouts.callMs,
      retry: { attempts: 3 },
      recover: context.klamm.deadLetter({ autoCreate: false }),
      ...optionsFor(context),
    };

    for (const option of context.omittedOptions) delete options[option];

    async function handle(_value, call) {
      const records = call.records ?? [call.record];

      // The outputs come first, so that those of a failed call have to be aborted. The transaction waits for them and
      // reports their failure. If the call waited too, slow brokers would make it time out.
      if (isTransactional)
        call.tx.sendAll(records.map(({ key, value }) => ({ topic: copiesTo, key, value }))).catch(() => {});

      await callDependency(context, name, records, call);
      note(context, 'handled', name, records);
    }

    return listen(context, options, handle, (listener) => watchLiveness(context, name, listener));
  }

  return {
    topics: isTransactional ? [name, forwardsTo, copiesTo] : [name, forwardsTo],
    promises: {
      written: [name],
      groups: [{ group: name, topic: name, forwardsTo, isTransactional, isResilient: true, ...promise }],
      copies: isTransactional ? [{ from: name, to: copiesTo, forwardsTo }] : [],
    },
    write: (context) => writePlainly(context, name, { compressionType: 'lz4' }),
    read,
  };
}

/** Stands for the work of a handler, which may crash the process, hang, or fail during an outage. */
async function callDependency(context, group, records, call) {
  const { application, random } = context;
  const findHarm = (harm) =>
    !application.isHarmless && records.find(({ value }) => value.endsWith(` ${harm}`));
  const culprit = findHarm(HARMS.crashes);

  if (culprit) {
    note(context, 'crashing', group, [culprit]);
    context.crash(idOf(culprit.value));
  }

  if (findHarm(HARMS.hangs) || (call.attempt === 1 && findHarm(HARMS.hangsOnce)))
    await hang(context, group, records, call.signal);

  if (random.below(SLOW_ONE_IN) === 0) await sleep(random.below(20));

  if (application.isDown) {
    note(context, 'unavailable', group, records);
    throw new Unavailable();
  }
}

/** Never returns, even after its signal has aborted. */
async function hang(context, group, records, signal) {
  const { callMs } = context.timeouts;

  note(context, 'hanging', group, records);

  // Two timers, so that klamm's own has had its turn even if the process was paused.
  await sleep(callMs, undefined, { ref: false });
  await sleep(callMs, undefined, { ref: false });

  note(context, signal.aborted ? 'abandoned' : 'overdue', group, records);
  await new Promise(() => {});
}

/** Polls as a liveness probe does. A member that has left its group because of a hung call is not live. */
function watchLiveness({ record, signal }, group, listener) {
  const timer = setInterval(() => {
    const { live, problems } = listener.health();
    const codes = problems.map(({ code }) => code);

    if (live) return;

    record({ type: 'not-live', group, topic: group, codes });
    clearInterval(timer);
  }, HEALTH_EVERY_MS).unref();

  signal.addEventListener('abort', () => clearInterval(timer));
}
