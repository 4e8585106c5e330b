/** Liveness. A stream is the writing of one partition, or its handling by one group. */

/** How far each stream has come. To handle a record again is no progress. */
export class Frontier {
  offsets = new Map();

  /** Gives the streams that the event moved on. */
  advance({ type, group, topic, places }) {
    if (type !== 'acked' && type !== 'handled' && type !== 'threw') return [];

    const moved = new Set();

    for (const [, partition, offset] of places) {
      const stream = `${group ?? 'writing'} on ${topic}/${partition}`;
      if (this.reach(stream, offset)) moved.add(stream);
    }

    return [...moved];
  }

  reach(stream, offset) {
    if (offset <= (this.offsets.get(stream) ?? -1)) return false;

    this.offsets.set(stream, offset);
    return true;
  }
}

/**
 * For each `calm`, how long it took until every stream had moved, and which were last. The wait for a stream that
 * never moved again ends when the writers stop.
 */
export function recoveries(history) {
  const frontier = new Frontier();
  const all = [];
  let open = [];

  for (const event of history) {
    for (const recovery of open) recovery.ms = event.time - recovery.time;
    if (event.type === 'draining') break;

    if (event.type === 'calm' && frontier.offsets.size > 0) {
      const recovery = { time: event.time, ms: 0, last: new Set(frontier.offsets.keys()) };
      all.push(recovery);
      open.push(recovery);
    }

    for (const stream of frontier.advance(event)) {
      open = open.filter(({ last }) => last.size > 1 || !last.has(stream));
      for (const { last } of open) last.delete(stream);
    }
  }

  return all;
}

export function checkProgress(progressMs, history) {
  return recoveries(history)
    .filter(({ ms }) => ms > progressMs)
    .map(({ time, ms, last }) => ({
      rule: 'stall',
      message: `After the calm at ${new Date(time).toISOString()}, ${[...last].join(', ')} stood still for ${ms} ms.`,
    }));
}
