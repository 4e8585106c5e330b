/** What producers were told, against what is in the log. */
import { describe, indexById, successions, visibleIn } from './records.js';

export function* checkWrites(topic, history, log) {
  const { sends, transactions } = replay(topic, history);
  const { byId, duplicates } = indexById(topic, log[topic] ?? []);

  yield* duplicates;

  for (const record of byId.values()) {
    if (!sends.has(record.id)) yield { rule: 'phantom', message: `Nobody sent ${describe(topic, record)}.` };
  }

  for (const send of sends.values()) yield* checkSend(topic, send, byId.get(send.id));
  for (const transaction of transactions.values()) yield* checkTransaction(topic, transaction, byId);

  const known = visibleIn(log, topic).filter(
    (record) => sends.has(record.id) && byId.get(record.id) === record,
  );
  const laneOf = ({ id, partition }) => `${partition} ${sends.get(id).actor}`;

  for (const [earlier, later] of successions(known, laneOf)) {
    if (sends.get(earlier.id).rank > sends.get(later.id).rank) {
      const message = `${describe(topic, later)} was sent before ${describe(topic, earlier)}.`;
      yield { rule: 'write-order', message };
    }
  }
}

function replay(topic, history) {
  const sends = new Map();
  const transactions = new Map();

  for (const event of history) {
    if (event.type === 'committing' || event.type === 'ended') {
      const transaction = transactions.get(event.transaction);
      if (transaction) transaction.outcome = event.outcome ?? 'unknown';
    }

    if (event.topic !== topic) continue;

    if (event.type === 'sending') {
      const { actor, transaction: name } = event;

      // Until its commit is asked for, a transaction can only abort.
      if (name && !transactions.has(name)) transactions.set(name, { name, outcome: 'aborted', ids: [] });
      const transaction = transactions.get(name);

      for (const id of event.ids) {
        sends.set(id, {
          id,
          actor,
          transaction,
          rank: sends.size,
          outcome: 'unknown',
          partition: -1,
          offset: -1,
        });
        transaction?.ids.push(id);
      }
    } else if (event.type === 'acked') {
      for (const [id, partition, offset] of event.places) {
        Object.assign(sends.get(id), { outcome: 'acked', partition, offset });
      }
    } else if (event.type === 'refused') {
      for (const id of event.ids) sends.get(id).outcome = event.outcome;
    }
  }

  return { sends, transactions };
}

function* checkSend(topic, send, record) {
  if (send.outcome === 'not-written' && record) {
    yield { rule: 'refused-but-written', message: `${describe(topic, record)} was reported as not written.` };
  }

  if (send.outcome !== 'acked') return;

  if (!record || (record.isAborted && !send.transaction)) {
    yield {
      rule: 'lost-write',
      message: `${describe(topic, send)} was acknowledged, and is not in the log.`,
    };
  } else if (record.partition !== send.partition || record.offset !== send.offset) {
    const message = `${describe(topic, record)} was acknowledged as ${describe(topic, send)}.`;
    yield { rule: 'wrong-offset', message };
  }
}

function* checkTransaction(topic, { name, outcome, ids }, byId) {
  const visible = ids.filter((id) => byId.get(id)?.isAborted === false).length;
  const allowed = { committed: [ids.length], aborted: [0], unknown: [0, ids.length] }[outcome];

  if (!allowed.includes(visible)) {
    const message = `Transaction ${name} ended as ${outcome}, and ${visible} of its ${ids.length} records are visible in ${topic}.`;
    yield { rule: 'atomicity', message };
  }
}
