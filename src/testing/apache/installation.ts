import { existsSync } from 'node:fs';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { delimiter, join } from 'node:path';
import { cached, cacheDirectory, entryName } from './cache.js';
import { resolveKafkaJars } from './jars.js';
import { javaSourcesFor } from './java-sources.js';
import { compileJar, findJdk, type Jdk, QUICK_START_FLAGS } from './jdk.js';
import { runCommand } from './run-command.js';

const ARCHIVE_FILE = 'classes.jsa';
const LOG_FLAGS = [
  '-Dorg.slf4j.simpleLogger.showDateTime=true',
  '-Dorg.slf4j.simpleLogger.dateTimeFormat=HH:mm:ss.SSS',
  '-Dorg.slf4j.simpleLogger.showThreadName=false',
];

/**
 * One release of Kafka, ready to run on one JDK.
 *
 * A broker spends most of its start-up time on loading classes. The first broker that runs therefore writes a list of
 * the classes that it loads. A class data sharing (CDS) archive is built from that list, and later brokers map it.
 */
export class KafkaInstallation {
  private readonly archiveName: string;

  private constructor(
    readonly jdk: Jdk,
    private readonly classPath: string,
    private readonly jvmOptions: readonly string[] | undefined,
  ) {
    this.archiveName = entryName('archive', jdk.build, classPath);
  }

  static async prepare(version: string, jvmOptions?: readonly string[]): Promise<KafkaInstallation> {
    const jdk = await findJdk();
    const jars = join(await resolveKafkaJars(version), '*');
    const launcher = await compileJar(jdk, javaSourcesFor(version), jars);

    return new KafkaInstallation(jdk, launcher + delimiter + jars, jvmOptions);
  }

  /**
   * Returns the JVM arguments that precede the main class. If there is no archive yet, they make the JVM write
   * `classList`.
   */
  jvmArguments(classList: string): string[] {
    return [...LOG_FLAGS, ...(this.jvmOptions ?? this.defaultJvmOptions(classList)), '-cp', this.classPath];
  }

  /**
   * Builds the archive if it is missing. A failure leaves a cache entry without an archive, so that it is not retried
   * at every start.
   */
  async archiveClasses(classList: string): Promise<void> {
    if (!existsSync(classList)) return;

    await cached(this.archiveName, async (directory) => {
      const archive = join(directory, ARCHIVE_FILE);
      const completeList = join(directory, 'classes.txt');

      // The broker is still writing the list, and an incomplete last line could make the dump fail.
      const listed = await readFile(classList, 'utf8');
      await writeFile(completeList, listed.slice(0, listed.lastIndexOf('\n') + 1));

      const flags = [
        '-Xshare:dump',
        `-XX:SharedClassListFile=${completeList}`,
        `-XX:SharedArchiveFile=${archive}`,
      ];

      const { status } = await runCommand(this.jdk.command, [...flags, '-cp', this.classPath]);
      if (status !== 'succeeded') await rm(archive, { force: true });
    });
  }

  private defaultJvmOptions(classList: string): string[] {
    const entry = join(cacheDirectory(), this.archiveName);
    const archive = join(entry, ARCHIVE_FILE);

    // Not every JVM supports class archives.
    const flags = [...QUICK_START_FLAGS, '-XX:+IgnoreUnrecognizedVMOptions'];

    if (existsSync(archive)) flags.push(`-XX:SharedArchiveFile=${archive}`);
    else if (!existsSync(entry)) flags.push(`-XX:DumpLoadedClassList=${classList}`);
    return flags;
  }
}
