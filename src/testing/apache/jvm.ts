import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, fstatSync, mkdirSync, openSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KafkaError } from '../../support/errors.js';
import { cannotPauseError } from '../engine.js';
import type { BrokerProperties } from '../options.js';
import type { KafkaInstallation } from './installation.js';
import type { CleanupProcess } from './cleanup-process.js';
import { formatProperties } from './properties-file.js';

const SHUTDOWN_TIMEOUT_MS = 60_000;
const EXCERPT_LINES = 8;

export interface JvmSpec {
  /** The name that starts its error messages, such as `Broker 2`. */
  name: string;
  directory: string;
  mainClass: string;
  properties: BrokerProperties;
  /** The arguments of the main class that follow the properties file. */
  args: string[];
}

/** A broker, a controller or ZooKeeper. It has its own directory, in which its process can be stopped and restarted. */
export class Jvm {
  readonly name: string;
  /** The file in which the JVM may list the classes that it loads, for building a class data archive. */
  readonly classList: string;
  state: 'down' | 'running' | 'paused' = 'down';

  private readonly logFile: string;
  private readonly propertiesFile: string;
  private child?: ChildProcess;
  private exited: Promise<void> = Promise.resolve();
  private logSizeAtStart = 0;

  constructor(
    private readonly spec: JvmSpec,
    private readonly installation: KafkaInstallation,
    private readonly cleanup: CleanupProcess,
  ) {
    this.name = spec.name;
    this.classList = join(spec.directory, 'classes.txt');
    this.logFile = join(spec.directory, 'server.log');
    this.propertiesFile = join(spec.directory, 'server.properties');

    mkdirSync(spec.directory);
    writeFileSync(this.propertiesFile, formatProperties(spec.properties), { mode: 0o600 });
  }

  start(): void {
    const { directory, mainClass, args } = this.spec;
    const command = [
      // Compression codecs unpack their native libraries into the temporary directory, and a killed JVM does not delete
      // them.
      `-Djava.io.tmpdir=${directory}`,
      ...this.installation.jvmArguments(this.classList),
      mainClass,
      this.propertiesFile,
      ...args,
    ];
    const log = openSync(this.logFile, 'a');

    try {
      this.logSizeAtStart = fstatSync(log).size;
      this.trackProcess(
        spawn(this.installation.jdk.command, command, {
          cwd: directory,
          stdio: ['pipe', log, log],
          // Outside the terminal's process group, the broker does not get Ctrl-C. It therefore stays up while the
          // application shuts down.
          detached: process.platform !== 'win32',
        }),
      );
    } finally {
      closeSync(log);
    }
  }

  async kill(): Promise<void> {
    this.child?.kill('SIGKILL');
    await this.exited;
  }

  /** Asks the JVM to exit, which runs Kafka's shutdown hook. Kills the process if that takes too long. */
  async shutdown(): Promise<void> {
    this.resume();
    this.child?.stdin?.write('\n');

    const timer = setTimeout(() => void this.kill(), SHUTDOWN_TIMEOUT_MS);
    await this.exited;
    clearTimeout(timer);
  }

  pause(): void {
    if (process.platform === 'win32') {
      throw new KafkaError(
        'UNSUPPORTED_PLATFORM',
        'Windows has no signal to pause a process with. Use kill().',
      );
    }
    if (this.state === 'down') throw cannotPauseError(this.name);

    this.child?.kill('SIGSTOP');
    this.state = 'paused';
  }

  resume(): void {
    if (this.state !== 'paused') return;

    this.child?.kill('SIGCONT');
    this.state = 'running';
  }

  log(): Promise<string> {
    return readFile(this.logFile, 'utf8');
  }

  /**
   * Returns the log lines since the last start that best explain a failure: the first errors, or the last lines if
   * there are no errors.
   */
  async logExcerpt(): Promise<string> {
    const log = await readFile(this.logFile).catch(() => Buffer.alloc(0));
    const lines = log.toString('utf8', this.logSizeAtStart).match(/^\S.{0,400}/gm) ?? [];
    const errors = lines.filter((line) => /^\S+ ERROR |^Caused by|^[\w.$]+(Exception|Error)\b/.test(line));

    return (errors.length > 0 ? errors.slice(0, EXCERPT_LINES) : lines.slice(-EXCERPT_LINES)).join('\n');
  }

  private trackProcess(child: ChildProcess): void {
    this.child = child;
    this.state = 'running';
    this.cleanup.watch(child);
    child.stdin?.on('error', () => {});

    this.exited = new Promise((resolve) => {
      const onEnd = (): void => {
        this.child = undefined;
        this.state = 'down';
        resolve();
      };
      child.once('exit', onEnd).on('error', onEnd);
    });
  }
}
