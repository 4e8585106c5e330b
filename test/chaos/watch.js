import { setTimeout } from 'node:timers/promises';
import { Frontier } from './checker/progress.js';

/** Follows the clients while they run, to pace the faults. The verdict is the checker's. */
export class Watch {
  acked = 0;
  hasFailed = false;

  #frontier = new Frontier();
  #moveTimes = new Map();
  #counts = {};
  #culprits = [];

  constructor(record, signal) {
    Object.assign(this, { record, signal });
  }

  onNews({ moves, acked, counts, crash }) {
    this.acked += acked;
    this.hasFailed ||= crash !== undefined;
    for (const [type, count] of Object.entries(counts)) this.#counts[type] = this.count(type) + count;

    for (const { stream, offset, time } of moves) {
      if (this.#frontier.reach(stream, offset)) this.#moveTimes.set(stream, time);
    }
  }

  onFailure(message) {
    this.hasFailed = true;
    this.record({ type: 'crashed', message });
  }

  /** A record has killed a process, as planned. */
  onCrash(id) {
    this.#culprits.push(id);
  }

  crashesBy(id) {
    return this.#culprits.filter((culprit) => culprit === id).length;
  }

  /** How many events of this type the clients have reported. */
  count(type) {
    return this.#counts[type] ?? 0;
  }

  get lastMoveTime() {
    return Math.max(...this.#moveTimes.values());
  }

  /** How many offsets are written and not yet handled. Each group has the name of its topic. */
  get backlog() {
    const { offsets } = this.#frontier;
    let backlog = 0;

    for (const [stream, written] of offsets) {
      const [, topic, partition] = /^writing on (.+)\/(\d+)$/.exec(stream) ?? [];
      if (topic) backlog += written - (offsets.get(`${topic} on ${topic}/${partition}`) ?? -1);
    }
    return backlog;
  }

  isUnderWay(group) {
    return [...this.#moveTimes.keys()].some((stream) => stream.startsWith(`${group} on `));
  }

  haveAllMovedSince(time) {
    return [...this.#moveTimes.values()].every((moveTime) => moveTime > time);
  }

  /** Gives false if the time runs out, or a client fails. */
  async until(isMet, timeoutMs) {
    const deadline = Date.now() + timeoutMs;

    while (!(await isMet())) {
      if (this.hasFailed || Date.now() > deadline) return false;
      await setTimeout(100, undefined, { signal: this.signal });
    }
    return true;
  }
}
