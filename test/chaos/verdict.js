/** Checks what a run left in its directory, one workload at a time to bound the memory. */
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { check } from './checker/index.js';
import { recoveries } from './checker/progress.js';
import { visibleIn } from './checker/records.js';
import { inOrderOfTime, readHistory } from './history.js';
import { loadCommits, loadRecords } from './log.js';
import { PROGRESS_MS } from './timeouts.js';
import { WORKLOADS } from './workloads/index.js';

/**
 * Gives the `violations`, and for each workload the `figures` that show what was put to the test. A resilient workload
 * also has `applicationFigures`.
 */
export async function judge(directory, workloads) {
  const shared = await readHistory([join(directory, 'history', 'runner.jsonl')]);
  const timeline = shared.filter(({ type }) => type !== 'crashed');
  const violations = [check({ history: shared, log: {}, promises: {} })];
  const figures = {};
  const applicationFigures = {};

  for (const name of workloads) {
    const { topics, promises } = WORKLOADS[name];
    const folder = join(directory, 'history', name);
    const events = await readHistory((await readdir(folder)).map((file) => join(folder, file)));
    const commits = await Promise.all(topics.map((topic) => loadCommits(directory, topic)));
    const history = inOrderOfTime(events.concat(timeline, ...commits));
    const log = {};

    for (const topic of topics) log[topic] = await loadRecords(directory, topic);

    violations.push(check({ history, log, promises: { ...promises, progressMs: PROGRESS_MS } }));
    figures[name] = measure(history, log);

    const [{ isResilient, forwardsTo }] = promises.groups;
    if (isResilient) applicationFigures[name] = measureApplication(history, visibleIn(log, forwardsTo));
  }

  return { violations: violations.flat(), figures, applicationFigures };
}

function measure(history, log) {
  const counts = { acked: 0, 'not-written': 0, unknown: 0, aborted: 0, handled: 0, repeats: 0, commits: 0 };
  const seen = new Set();

  for (const { type, topic, places, ids, outcome } of history) {
    if (type === 'acked' || type === 'handled') counts[type] += places.length;
    if (type === 'handled')
      for (const [, partition, offset] of places) seen.add(`${topic}/${partition}@${offset}`);
    if (type === 'refused') counts[outcome] += ids.length;
    if (type === 'committed') counts.commits++;
  }

  const waits = recoveries(history)
    .map(({ ms }) => ms)
    .sort((a, b) => a - b);

  return {
    ...counts,
    aborted: Object.values(log)
      .flat()
      .filter(({ isAborted }) => isAborted).length,
    repeats: counts.handled - seen.size,
    'median ms': waits[waits.length >> 1] ?? 0,
    'worst ms': waits.at(-1) ?? 0,
  };
}

function measureApplication(history, deadLetters) {
  const eventsOf = (wanted) => history.filter(({ type }) => type === wanted);
  const culprits = eventsOf('crashing').map(({ places: [[id]] }) => id);
  const crashesBy = (id) => culprits.filter((culprit) => culprit === id).length;

  return {
    'calls in outages': eventsOf('unavailable').length,
    'hung calls': eventsOf('hanging').length,
    'crashes by record': [...new Set(culprits)].map(crashesBy).join(', '),
    'dead letters': new Set(deadLetters.map(({ id }) => id)).size,
  };
}
