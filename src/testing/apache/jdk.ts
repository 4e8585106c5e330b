/** Finds the JDK and compiles with it. */
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KafkaError } from '../../support/errors.js';
import { cached, entryName } from './cache.js';
import { runCommand } from './run-command.js';

const OLDEST_JAVA = 17;
const ADVICE =
  `Install a JDK ${OLDEST_JAVA} or newer (apt install default-jdk-headless, brew install openjdk, ` +
  'or from https://adoptium.net), and put its java on PATH or point JAVA_HOME at it.';

/** Flags for a JVM that runs for only seconds and shares a few cores with others. */
export const QUICK_START_FLAGS: readonly string[] = [
  '-XX:TieredStopAtLevel=1',
  '-XX:+UseSerialGC',
  '-XX:-UsePerfData',
  '-Xms192m',
  '-Xmx512m',
];

export interface Jdk {
  readonly command: string;
  /** Identifies the exact build of the JDK. A class archive works only with the build that created it. */
  readonly build: string;
}

export async function findJdk(): Promise<Jdk> {
  const { JAVA_HOME } = process.env;
  const command = JAVA_HOME ? join(JAVA_HOME, 'bin', 'java') : 'java';
  const place = JAVA_HOME ? `in JAVA_HOME (${JAVA_HOME})` : 'on PATH';

  const { status, output } = await runCommand(command, ['-version']);
  const found = /version "(?:1\.)?(\d+)[^]*/.exec(output);

  if (status !== 'succeeded' || !found) {
    const problem = status === 'missing' ? `there is none ${place}.` : `the one ${place} says: ${output}\n`;
    throw new KafkaError('JAVA_NOT_FOUND', `Apache Kafka needs Java, and ${problem} ${ADVICE}`);
  }
  if (Number(found[1]) < OLDEST_JAVA) {
    throw new KafkaError(
      'JAVA_TOO_OLD',
      `Java ${found[1]}, found ${place}, is too old for Apache Kafka. ${ADVICE}`,
    );
  }

  return { command, build: found[0] };
}

/**
 * Compiles sources, keyed by class name, into a cached jar. It has to be a jar, because class archives do not support
 * directories on the class path.
 */
export async function compileJar(
  jdk: Jdk,
  sources: Record<string, string>,
  classPath: string,
): Promise<string> {
  const name = entryName('classes', jdk.build, classPath, JSON.stringify(sources));

  const entry = await cached(name, async (directory) => {
    const files = Object.keys(sources).map((className) => `${className}.java`);
    await Promise.all(
      Object.values(sources).map((text, index) => writeFile(join(directory, files[index]!), text)),
    );

    const flags = ['-proc:none', '-nowarn', '-encoding', 'UTF-8', '-d', 'out'];
    await runTool(jdk, 'javac', [...flags, '-cp', classPath, ...files], directory);
    await runTool(jdk, 'jar', ['cf', 'classes.jar', '-C', 'out', '.'], directory);
    await rm(join(directory, 'out'), { recursive: true });
  });

  return join(entry, 'classes.jar');
}

async function runTool(jdk: Jdk, tool: 'javac' | 'jar', args: string[], cwd: string): Promise<void> {
  const { status, output } = await runCommand(jdk.command.replace(/java$/, tool), args, { cwd });

  if (status === 'missing') {
    throw new KafkaError(
      'JAVA_NOT_FOUND',
      `The Java that was found is only a runtime, without ${tool}. ${ADVICE}`,
    );
  }
  if (status === 'failed') throw new KafkaError('JAVA_COMPILATION_FAILED', `${tool} failed:\n${output}`);
}
