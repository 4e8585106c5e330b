import { fork } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PATIENCE_MS } from './timeouts.js';

/** The place of one client process, which one life after another takes. */
export class Seat {
  #lives = 0;
  #life;

  /** `settings` go to ./client-process.js. `watch` is told of each life's progress, and if it fails. */
  constructor(settings, watch) {
    Object.assign(this, { name: settings.seat, role: settings.role, settings, watch });
  }

  get isTaken() {
    return this.#life !== undefined;
  }

  /** Resolves once the process runs its workloads. If a record kills it, another is started, as by a supervisor. */
  async start() {
    const actor = `${this.name}.${++this.#lives}`;
    const log = openSync(join(this.settings.directory, 'clients', `${actor}.log`), 'a');
    const culpritFile = join(this.settings.directory, 'clients', `${actor}.culprit`);

    const child = fork(
      new URL('client-process.js', import.meta.url),
      [JSON.stringify({ ...this.settings, actor, culpritFile })],
      {
        stdio: ['ignore', log, log, 'ipc'],
      },
    );
    const life = { actor, child, ending: undefined };

    life.ended = once(child, 'exit').then(([status, signal]) => {
      const wasExpected = life.ending === 'kill' || (life.ending === 'stop' && status === 0);

      this.#life = undefined;

      if (existsSync(culpritFile)) {
        this.watch.onCrash(readFileSync(culpritFile, 'utf8'));
        if (!life.ending) void this.start();
      } else if (!wasExpected) {
        this.watch.onFailure(`${actor} ended with ${signal ?? `status ${status}`}.`);
      }
    });

    closeSync(log);
    this.#life = life;
    child.on('message', (news) => this.watch.onNews(news));
    await Promise.race([once(child, 'message'), life.ended]);
  }

  /** Has it close its clients, after which it must end by itself. */
  async stop() {
    const life = this.#life;
    if (!life) return;

    const overdue = setTimeout(() => {
      this.watch.onFailure(`${life.actor} was still running ${PATIENCE_MS} ms after it was told to stop.`);
      void this.kill();
    }, PATIENCE_MS);

    life.ending = 'stop';
    life.child.send('stop', () => {});
    await life.ended;
    clearTimeout(overdue);
  }

  async kill() {
    if (!this.#life) return;

    this.#life.ending = 'kill';
    this.#life.child.kill('SIGKILL');
    await this.#life.ended;
  }

  /** Changes the setting `pace` or `application`, in the running process and in later ones. */
  update(name, changes) {
    Object.assign(this.settings[name], changes);
    this.#life?.child.send({ name, changes }, () => {});
  }

  pause() {
    this.#life?.child.kill('SIGSTOP');
  }

  resume() {
    this.#life?.child.kill('SIGCONT');
  }
}
