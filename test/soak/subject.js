import { fork } from 'node:child_process';
import { once } from 'node:events';

const EXIT_WITHIN_MS = 30_000;

/** A client in a process of its own, so that all which that process holds and uses is the client's. */
export class Subject {
  #child;
  #exited;
  #report;

  /** `module` is a file of `subjects/`, whose default export gets `job`. Resolves once that has. */
  static async start(name, module, job, report) {
    const subject = new Subject(name, { module, ...job }, report);

    await subject.#answer();
    return subject;
  }

  constructor(name, job, report) {
    this.name = name;
    this.#report = report;
    this.#child = fork(new URL('host.js', import.meta.url), [JSON.stringify(job)], {
      execArgv: ['--expose-gc'],
    });
    this.#exited = once(this.#child, 'exit').then(([status, signal]) => status ?? signal);
  }

  /** `question` is an export of probes.js. The answer also has the client's `counts` of its work. */
  ask(question) {
    this.#child.send(question);
    return this.#answer();
  }

  /** Has the client close, after which its process must end by itself. */
  async close() {
    const { warnings } = await this.ask('close');
    const timer = setTimeout(() => this.#child.kill('SIGKILL'), EXIT_WITHIN_MS);
    const status = await this.#exited;
    clearTimeout(timer);

    this.#report.check(warnings.length === 0, `${this.name} drew warnings from Node: ${warnings.join(', ')}`);
    this.#report.check(
      status === 0,
      `${this.name} did not exit by itself after close(), but with ${status}.`,
    );
  }

  async #answer() {
    const outcome = await Promise.race([once(this.#child, 'message'), this.#exited]);
    if (Array.isArray(outcome)) return outcome[0];

    throw new Error(`The process of ${this.name} ended with ${outcome}.`);
  }
}
