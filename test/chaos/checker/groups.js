/** What a group handled and committed, against what is in the log. */
import { checkApplication } from './application.js';
import { describe, successions, visibleIn } from './records.js';

const LANES = {
  partition: ({ partition }) => partition,
  key: ({ partition, key }) => `${partition} ${key}`,
};

export function* checkGroup(promise, history, log) {
  const { group, topic, order, forwardsTo, isTransactional } = promise;
  const events = history.filter((event) => event.group === group && event.topic === topic);
  const records = visibleIn(log, topic);
  const handled = firstMentions(events, 'handled');
  const forwarded = forwardsTo ? visibleIn(log, forwardsTo) : [];

  const finishTimes = new Map([...handled].map(([id, { time }]) => [id, time]));
  for (const { id, time } of forwarded) finishTimes.set(id, Math.min(time, finishTimes.get(id) ?? Infinity));

  yield* checkReads(group, topic, events, log[topic] ?? []);

  for (const record of records) {
    if (!finishTimes.has(record.id)) {
      yield { rule: 'unhandled', message: `${group} never handled ${describe(topic, record)}.` };
    }
  }

  yield* checkForwards(promise, events, forwarded);
  yield* checkApplication(promise, events);

  if (order) yield* checkOrder(group, topic, successions(records, LANES[order]), handled);

  // A transaction may send its offsets first, since they count only once it commits. Its copy is the evidence.
  if (!isTransactional) yield* checkCommits(group, topic, events, records, finishTimes);
}

/** Neither an outage nor a crash that something else has caused is a reason to forward a record. */
function* checkForwards({ group, forwardsTo }, events, forwarded) {
  const atFault = firstMentions(events, 'threw', 'hanging', 'crashing');
  const inOutage = firstMentions(events, 'unavailable');

  for (const record of forwarded.filter(({ id }) => !atFault.has(id))) {
    const described = describe(forwardsTo, record);

    yield inOutage.has(record.id)
      ? { rule: 'outage-forward', message: `${described} failed in ${group} only during an outage.` }
      : { rule: 'needless-forward', message: `${described} never failed in ${group}.` };
  }
}

/** When each id first appears in an event of these types. */
function firstMentions(events, ...types) {
  const mentions = new Map();

  for (const { time, actor, places } of events.filter(({ type }) => types.includes(type))) {
    for (const [id] of places) if (!mentions.has(id)) mentions.set(id, { time, actor, rank: mentions.size });
  }

  return mentions;
}

function* checkReads(group, topic, events, records) {
  const partitions = [];
  for (const record of records) (partitions[record.partition] ??= new Map()).set(record.offset, record);

  for (const { places = [] } of events) {
    for (const [id, partition, offset] of places) {
      const record = partitions[partition]?.get(offset);

      if (record?.id !== id) {
        const message = `${group} was given ${describe(topic, { id, partition, offset })}, where the log has ${record?.id ?? 'nothing'}.`;
        yield { rule: 'phantom-read', message };
      } else if (record.isAborted) {
        yield { rule: 'aborted-read', message: `${group} was given the aborted ${describe(topic, record)}.` };
      }
    }
  }
}

/** Records may come again after a rebalance, but none may be handled for the first time ahead of its turn. */
function* checkOrder(group, topic, pairs, handled) {
  for (const [earlier, later] of pairs) {
    const [a, b] = [handled.get(earlier.id), handled.get(later.id)];
    if (!a || !b) continue;

    // Within one millisecond, only the events of one actor have an order.
    if (a.actor === b.actor ? b.rank < a.rank : b.time < a.time) {
      const message = `${group} handled ${describe(topic, later)} before ${describe(topic, earlier)}.`;
      yield { rule: 'handling-order', message };
    }
  }
}

function* checkCommits(group, topic, events, records, finishTimes) {
  const partitions = [];
  for (const record of records)
    (partitions[record.partition] ??= { records: [], next: 0 }).records.push(record);

  for (const { partition, offset, time } of events.filter(({ type }) => type === 'committed')) {
    const walk = partitions[partition];
    let unfinished;

    // Each record is judged by the first commit that passes it.
    while (walk?.records[walk.next]?.offset < offset) {
      const record = walk.records[walk.next++];
      if ((finishTimes.get(record.id) ?? Infinity) > time) unfinished ??= record;
    }

    if (unfinished) {
      const message = `${group} committed offset ${offset} before it had handled ${describe(topic, unfinished)}.`;
      yield { rule: 'early-commit', message };
    }
  }
}
