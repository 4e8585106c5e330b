/** How a group came through hung calls and crashing records. `events` are those of that group. */
import { describe } from './records.js';

export function* checkApplication({ group, topic, crashLimit }, events) {
  const crashes = new Map();

  for (const { type, actor, places, codes } of events) {
    const [id, partition, offset] = places?.[0] ?? [];
    const record = () => describe(topic, { id, partition, offset });

    if (type === 'overdue') {
      yield { rule: 'no-timeout', message: `The hung call of ${actor} for ${record()} was not aborted.` };
    } else if (type === 'not-live') {
      yield { rule: 'not-live', message: `${group} was not live in ${actor}: ${codes.join(', ')}.` };
    } else if (type === 'crashing') {
      crashes.set(id, (crashes.get(id) ?? 0) + 1);

      if (crashes.get(id) === crashLimit + 1)
        yield { rule: 'crash-loop', message: `${record()} ended more than ${crashLimit} processes.` };
    }
  }
}
