/** The records of a topic that a `read_committed` consumer sees. */
export function visibleIn(log, topic) {
  return (log[topic] ?? []).filter(({ isAborted }) => !isAborted);
}

export function describe(topic, { id, partition, offset }) {
  return `${id} at ${topic}/${partition}@${offset}`;
}

/** Pairs each record with the one before it in its lane, if there is one. */
export function* successions(records, laneOf) {
  const last = new Map();

  for (const record of records) {
    const lane = laneOf(record);
    if (last.has(lane)) yield [last.get(lane), record];
    last.set(lane, record);
  }
}

/** Gives the first record with each id, and a violation for each further one. */
export function indexById(topic, records) {
  const byId = new Map();
  const duplicates = [];

  for (const record of records) {
    const first = byId.get(record.id);

    if (first) {
      const message = `${describe(topic, record)} repeats ${describe(topic, first)}.`;
      duplicates.push({ rule: 'duplicate', message });
    } else {
      byId.set(record.id, record);
    }
  }

  return { byId, duplicates };
}
