/** The rules on what is committed, recovered and sought. */
import { labelOf } from '../history.js';
import { isDeadLetter, isSamePartition, type Facts } from './facts.js';
import { isHeld } from './progress.js';

/** No commit passes a record that was not handled, recovered or passed by a seek, with its outputs stored. */
export function* lost(facts: Facts) {
  for (const input of facts.inputs.filter(({ isDue }) => isDue)) {
    const passing = facts
      .all('committed')
      .find((it) => it.offset > input.offset && isSamePartition(it, input));
    const event = passing ?? facts.about('acknowledged', input)[0];

    if (event && event.tick < input.settledAt)
      yield `${labelOf(event)} was ${event.type} at ${event.time} ms, when ${input.label} (${input.value}) was not finished.`;
  }
}

/** No commit goes back without a seek. Outside transactions, one that went unanswered may land after a newer one. */
export function* rewind(facts: Facts) {
  const isFenced = facts.features.isTransactional && facts.scenario.code?.source !== 'topicPartitions';
  if (facts.hasAmbiguousFaults && !isFenced) return;

  const offsets = new Map<string, number>();

  for (const { topic, partition, offset, tick, time } of facts.all('committed')) {
    const label = labelOf({ topic, partition });
    const before = offsets.get(label) ?? 0;
    const hasSought = facts
      .seeksOf({ topic, partition })
      .some((it) => it.tick < tick && it.from === undefined);

    if (offset < before && !hasSought) yield `${label} went from ${before} back to ${offset} at ${time} ms.`;
    offsets.set(label, offset);
  }
}

/** When a consumer's `commit()` resolves, the group has what the loop was handed, or the place that it sought. */
export function* commit(facts: Facts) {
  for (const event of facts.all('commit-resolved')) {
    const call = facts.calls.find((it) => it.call === event.call)!;
    const seeks = facts.seeksOf(event).filter(({ tick }) => tick > call.tick && tick < event.tick);
    const [seek] = seeks;
    if (seeks.length > 1 || (seek && (seek.call !== call.call || facts.scenario.code?.commits === 'offsets')))
      continue;

    // The record of a body that is running during close() is read again.
    const stops = facts.all('stopping').filter(({ process }) => process === event.process);
    if (stops.some(({ tick }) => tick > call.tick && tick < event.tick)) continue;

    const expected = seek ? facts.rangeOf(seek, event)[0] : event.offset;
    const stored = facts.committedBy(event, event.tick);

    if (stored < expected)
      yield `commit() resolved at ${event.time} ms with ${labelOf({ ...event, offset: stored })} stored, not ${expected}.`;
  }
}

/** A seek of the only member takes effect: what lies before its place is left out, and all from there on comes. */
export function* seek(facts: Facts) {
  const lookedAt = facts.all('health').at(-1)?.tick ?? 0;
  if (!facts.isAlone || facts.all('assigned').length === 0) return;

  for (const partition of facts.partitions) {
    const last = facts.seeksOf(partition).findLast(({ tick }) => tick < lookedAt);
    const inputs = facts.inputsOf(partition);
    const isInterrupted = (type: 'assigned' | 'revoked') =>
      facts.about(type, partition).some(({ tick }) => tick > last!.tick && tick < lookedAt);

    const hadPartition = last && facts.about('assigned', partition).some(({ tick }) => tick < last.tick);
    if (!last || !hadPartition || isInterrupted('assigned') || isInterrupted('revoked')) continue;

    const [lowest, highest] = facts.rangeOf(last, partition);
    const isPlain =
      inputs.every((it) => !it.plan.trait && !it.plan.serdeOutages && !isHeld(facts, it)) &&
      !facts.scenario.code?.keepsAutoCommit;

    // A transaction that fails sends its consumer back.
    if (facts.features.isTransactional && !facts.features.isListener) continue;

    for (const input of inputs.filter((it) => facts.isReadable(it))) {
      const calls = input.calls.filter(({ tick }) => tick > last.tick && tick < lookedAt);
      const isLate = calls.some(({ time }) => time > last.time + facts.graceMs);

      if (input.offset < lowest && isLate && last.from === undefined)
        yield `${input.label} was delivered after the seek to ${lowest} at ${last.time} ms.`;
      if (input.offset >= highest && calls.length === 0 && isPlain)
        yield `${input.label} was not delivered after the seek to ${highest} at ${last.time} ms.`;
    }
  }
}

/** No record is recovered before its own attempts are spent, or treated as failed when it has not. */
export function* earlyRecovery(facts: Facts) {
  const failures = [...facts.all('recovered'), ...facts.all('error-handled')].map((event) => ({
    id: facts.inputAt(event)?.value,
    tick: event.tick,
    isFinal: event.type === 'recovered',
    what: event.type,
  }));

  const forwards = facts.copies.map((copy) => ({
    id: copy.value,
    tick: copy.tick,
    isFinal: isDeadLetter(copy),
    what: `sent to ${copy.topic}`,
  }));

  for (const { id, tick, isFinal, what } of [...failures, ...forwards]) {
    const original = facts.inputs.find(({ value }) => value === id);
    const count = facts.attemptsOf(id ?? null).filter((failure) => failure.tick < tick).length;

    if (original && facts.spentAt(original) > tick && (isFinal || count === 0))
      yield `${original.label} (${id}) was ${what} after ${count} failures of its own.`;
  }
}
