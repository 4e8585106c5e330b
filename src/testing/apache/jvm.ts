import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, fstatSync, mkdirSync, openSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KafkaError } from '../../support/errors.js';
import { cannotPause } from '../engine.js';
import type { BrokerProperties } from '../options.js';
import type { Installation } from './installation.js';
import type { Janitor } from './janitor.js';
import { formatProperties } from './properties-file.js';

const SHUTDOWN_TIMEOUT_MS = 60_000;
const QUOTED_LINES = 8;

export interface JvmSpec {
  /** Starts a sentence, as in `Broker 2`. */
  name: string;
  directory: string;
  mainClass: string;
  properties: BrokerProperties;
  /** What the main class gets after the properties file. */
  args: string[];
}

/** A broker, controller or ZooKeeper: a directory, and a process that may be started in it again and again. */
export class Jvm {
  readonly name: string;
  readonly classList: string;
  state: 'down' | 'running' | 'paused' = 'down';

  private readonly logFile: string;
  private readonly propertiesFile: string;
  private child?: ChildProcess;
  private exited: Promise<void> = Promise.resolve();
  private logStart = 0;

  constructor(
    private readonly spec: JvmSpec,
    private readonly installation: Installation,
    private readonly janitor: Janitor,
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
      // Codecs unpack their native libraries there, and a killed JVM does not delete them.
      `-Djava.io.tmpdir=${directory}`,
      ...this.installation.jvmArguments(this.classList),
      mainClass,
      this.propertiesFile,
      ...args,
    ];
    const log = openSync(this.logFile, 'a');

    try {
      this.logStart = fstatSync(log).size;
      this.adopt(
        spawn(this.installation.jdk.command, command, {
          cwd: directory,
          stdio: ['pipe', log, log],
          // Out of the terminal's process group, it still serves an application that shuts down on Ctrl-C.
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

  /** Runs Kafka's shutdown hook, and kills a process that hangs in it. */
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
    if (this.state === 'down') throw cannotPause(this.name);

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

  /** The lines since the last start that best explain a failure: the first errors, or else the last lines. */
  async logExcerpt(): Promise<string> {
    const log = await readFile(this.logFile).catch(() => Buffer.alloc(0));
    const lines = log.toString('utf8', this.logStart).match(/^\S.{0,400}/gm) ?? [];
    const errors = lines.filter((line) => /^\S+ ERROR |^Caused by|^[\w.$]+(Exception|Error)\b/.test(line));

    return (errors.length > 0 ? errors.slice(0, QUOTED_LINES) : lines.slice(-QUOTED_LINES)).join('\n');
  }

  private adopt(child: ChildProcess): void {
    this.child = child;
    this.state = 'running';
    this.janitor.watch(child);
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
