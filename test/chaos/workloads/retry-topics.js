/** One record in 20 fails once, one in 40 twice, and one in 80 goes on to the dead letters. */
import { listen, note } from './reading.js';
import { PlannedFailure, serialOf, writePlainly } from './writing.js';

const NAME = 'retry-topics';
const TIERS = [NAME, `${NAME}-retry-50`, `${NAME}-retry-100`, `${NAME}-dlt`];
const FAILS_ONE_IN = [20, 40, 80];

export const retryTopics = {
  topics: TIERS,

  promises: {
    written: [NAME],
    // Each tier's group has the name of its topic.
    groups: TIERS.map((topic, tier) => ({ group: topic, topic, forwardsTo: TIERS[tier + 1] })),
  },

  write: (context) => writePlainly(context, NAME),

  read(context) {
    function handle(value, { record }) {
      const fails = serialOf(value) % FAILS_ONE_IN[TIERS.indexOf(record.topic)] === 0;

      note(context, fails ? 'threw' : 'handled', record.topic, [record]);
      if (fails) throw new PlannedFailure();
    }

    const options = {
      id: NAME,
      topics: NAME,
      parallel: { max: 64, ordering: 'none' },
      retry: { attempts: 3, delayMs: 50, multiplier: 2, topics: { autoCreate: false } },
      dltHandler: (_value, { record }) => note(context, 'handled', record.topic, [record]),
    };

    return listen(context, options, handle);
  },
};
