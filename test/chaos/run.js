/** One run, from the start of the cluster to the saved log. */
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { TimeoutError } from 'klamm';
import { waitForCatchUp } from 'klamm/testing';
import { rounds } from './faults/rounds.js';
import { appendTo, recorder } from './history.js';
import { saveLog } from './log.js';
import { PLANTS } from './plants.js';
import { READERS, Stage, WRITERS } from './stage.js';
import { PATIENCE_MS } from './timeouts.js';
import { Watch } from './watch.js';
import { WORKLOADS } from './workloads/index.js';

export class Run {
  /** How many faults of each kind have hit. */
  hits = {};

  constructor(options, directory, { signal, say }) {
    for (const name of options.workloads) mkdirSync(join(directory, 'history', name), { recursive: true });

    Object.assign(this, { options, directory, signal, say });
    this.record = recorder('runner', appendTo(join(directory, 'history', 'runner.jsonl')));
    this.watch = new Watch(this.record, signal);
    this.stage = new Stage(options, directory, this.watch);
    this.groups = options.workloads.flatMap((name) => WORKLOADS[name].promises.groups);
  }

  get faultCount() {
    return Object.values(this.hits).reduce((sum, count) => sum + count, 0);
  }

  async perform() {
    const { stage, say } = this;

    try {
      say('Starting three brokers.');
      await stage.open();
      await this.#plant('beforeWriting');

      say('Starting the clients.');
      await this.#startClients();
      await this.#injectFaults();

      say('Stopping the writers, and letting the readers finish.');
      this.record({ type: 'draining' });
      await stage.each(WRITERS, 'stop');
      await this.#plant('afterWriting');
      await this.#drain();
      await stage.each(READERS, 'stop');
      await this.#plant('afterReading');

      say('Reading the log with the Java consumer.');
      await saveLog(this.directory, stage.cluster.bootstrapServers, stage.topics, this.signal);
    } finally {
      await stage.close();
    }
  }

  async #startClients() {
    const { watch, groups } = this;
    const idle = () => groups.map(({ group }) => group).filter((group) => !watch.isUnderWay(group));

    await this.stage.each([...WRITERS, ...READERS], 'start');

    if (!(await watch.until(() => idle().length === 0, PATIENCE_MS)) && !watch.hasFailed) {
      watch.onFailure(`These groups handled nothing before the first fault: ${idle().join(', ')}.`);
    }
  }

  /** Each round waits for the recovery from the last, or a restart could cure a client that was stuck. */
  async #injectFaults() {
    const { options, stage, watch, say } = this;

    for (const round of rounds(stage, options)) {
      if (watch.hasFailed || (this.faultCount >= options.faults && watch.acked >= options.records)) return;

      await stage.untilInSync();
      const outcomes = await Promise.allSettled(round.map((series) => this.#inject(series)));
      for (const { status, reason } of outcomes) if (status === 'rejected') throw reason;

      this.record({ type: 'calm' });
      const calm = Date.now();
      if (!(await watch.until(() => watch.haveAllMovedSince(calm), PATIENCE_MS))) return;

      say(
        `Recovered in ${Date.now() - calm} ms. So far ${this.faultCount} faults and ${watch.acked} records.`,
      );
    }
  }

  async #inject(series) {
    for (const { name, target, afterMs, strike } of series) {
      await this.stage.sleep(afterMs);

      this.say(`  ${name}: ${target}`);
      this.record({ type: 'fault', name, target });

      if ((await strike()) === false) this.say(`  ${name} had no effect, and does not count.`);
      else this.hits[name] = (this.hits[name] ?? 0) + 1;
    }
  }

  /** Groups come after those that feed them. What one leaves undone is for the checker to find. */
  async #drain() {
    const { stage, watch, signal } = this;
    const began = Date.now();
    const isMoving = () => Date.now() - Math.max(began, watch.lastMoveTime) < PATIENCE_MS;

    for (const { group, topic } of this.groups) {
      const hasCaughtUp = () =>
        waitForCatchUp(stage.kafka, group, { topics: [topic], timeoutMs: 10_000 }).then(
          () => true,
          (error) => (error instanceof TimeoutError ? false : Promise.reject(error)),
        );

      while (!(await hasCaughtUp())) {
        signal.throwIfAborted();
        if (!isMoving()) return watch.onFailure(`Group ${group} did not commit the end of its topic.`);
      }
    }
  }

  async #plant(moment) {
    for (const name of this.options.plants) await PLANTS[name][moment]?.(this.stage.kafka);
  }
}
