/** Exactly once: what a transactional stage wrote, against what it had to read. */
import { describe, indexById, successions, visibleIn } from './records.js';

export function* checkCopy({ from, to, forwardsTo }, log) {
  const originals = indexById(from, visibleIn(log, from)).byId;
  const { byId: copies, duplicates } = indexById(to, visibleIn(log, to));
  const forwarded = visibleIn(log, forwardsTo);
  const forwardedIds = new Set(forwarded.map(({ id }) => id));

  yield* duplicates;
  yield* indexById(forwardsTo, forwarded).duplicates;

  for (const record of forwarded.filter(({ id }) => copies.has(id))) {
    yield { rule: 'duplicate', message: `${describe(forwardsTo, record)} has also reached ${to}.` };
  }

  for (const original of originals.values()) {
    if (!copies.has(original.id) && !forwardedIds.has(original.id)) {
      yield { rule: 'lost-copy', message: `${describe(from, original)} never reached ${to}.` };
    }
  }

  for (const copy of copies.values()) {
    if (!originals.has(copy.id)) {
      yield { rule: 'phantom', message: `${describe(to, copy)} has no committed original in ${from}.` };
    }
  }

  const known = [...copies.values()].filter(({ id }) => originals.has(id));
  const laneOf = ({ id, partition }) => `${originals.get(id).partition} ${partition}`;

  for (const [earlier, later] of successions(known, laneOf)) {
    if (originals.get(earlier.id).offset > originals.get(later.id).offset) {
      const message = `${describe(to, earlier)} overtook ${describe(to, later)} on the way from ${from}.`;
      yield { rule: 'copy-order', message };
    }
  }
}
