import { BatchRecordError } from '../../../src/index.js';

export class Down extends Error {}

/** Stands for a handler and the database behind it. It notes each call, and fails while it `isDown`. */
export function service({ now, sleep }, { isBad = (_value) => false, callMs = 5 } = {}) {
  const it = {
    isDown: false,
    calls: [],
    handled: [],
    running: 0,

    handle: async (text, { attempt }) => {
      const value = Number(text);

      it.calls.push({ value, attempt, at: now(), running: ++it.running });
      await sleep(callMs);
      it.running--;

      if (it.isDown) throw new Down('The database is down.');
      if (isBad(value)) throw new Error(`${value} is bad.`);
      it.handled.push(value);
    },

    handleBatch: async (values, context) => {
      for (const [index, value] of values.entries()) {
        await it.handle(value, context).catch((error) => {
          throw new BatchRecordError(index, error);
        });
      }
    },

    callsFor: (wanted) => it.calls.filter(({ value }) => value === wanted),
    callsBetween: (from, to) => it.calls.filter(({ at }) => at >= from && at < to),
  };

  return it;
}

/** The kinds of listener that the options for a bad day apply to. */
export const KINDS = {
  record: { parallel: { max: 20, ordering: 'key' } },
  serial: {},
  'several members': { concurrency: 3, parallel: { max: 5, ordering: 'key' } },
  batch: { batch: { maxSize: 10 } },
  transactional: { transactional: true },
  'retry topics': { parallel: { max: 20, ordering: 'key' }, retry: { topics: true, delayMs: 200 } },
  share: { share: true, parallel: { max: 5 }, retry: { attempts: 3 } },
};
