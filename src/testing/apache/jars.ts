/** Downloads a release of Apache Kafka. It uses Maven, so that the user's mirror and proxy settings apply. */
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { KafkaError } from '../../support/errors.js';
import { cached, entryName } from './cache.js';
import { findJdk } from './jdk.js';
import { runCommand } from './run-command.js';
import { checkVersion, DEFAULT_KAFKA_VERSION, isAtLeast } from './version.js';

const DOWNLOAD_TIMEOUT_MS = 900_000;
const MAVEN_ARGUMENTS = [
  '--batch-mode',
  '--quiet',
  'org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies',
  '-DoutputDirectory=.',
  // Some releases depend on an SLF4J binding. slf4j-simple must be the only one on the class path.
  '-DexcludeArtifactIds=slf4j-log4j12,slf4j-reload4j,log4j-slf4j-impl,logback-classic',
];

/** Returns the directory with the jars of the broker and its tools. Maven runs only if they are not cached. */
export async function resolveKafkaJars(version: string = DEFAULT_KAFKA_VERSION): Promise<string> {
  checkVersion(version);
  const pom = pomFor(version);

  return cached(entryName(`kafka-${version}`, pom, ...MAVEN_ARGUMENTS), async (directory) => {
    // Maven needs Java too. Checking first produces a clearer error than Maven's own.
    await findJdk();

    await writeFile(join(directory, 'pom.xml'), pom);
    await runMaven(directory, version);
    await rm(join(directory, 'target'), { recursive: true, force: true });
  });
}

async function runMaven(cwd: string, version: string): Promise<void> {
  // On Windows mvn is a batch file, which only a shell can run.
  const shell = process.platform === 'win32';
  const { status, output } = await runCommand('mvn', MAVEN_ARGUMENTS, {
    cwd,
    shell,
    timeout: DOWNLOAD_TIMEOUT_MS,
  });

  if (status === 'missing' || (status === 'failed' && output.startsWith("'mvn'"))) {
    throw new KafkaError(
      'MAVEN_NOT_FOUND',
      `Apache Kafka ${version} has to be downloaded once with Maven, and there is no mvn on PATH. ` +
        'Install Maven (apt install maven, brew install maven, or from https://maven.apache.org).',
    );
  }

  if (status === 'failed') {
    // After its first empty [ERROR] line, Maven prints only advice on how to run it again.
    const [reason = ''] = stripVTControlCharacters(output).split(/^\[ERROR\]\s*$/m);
    throw new KafkaError(
      'KAFKA_DOWNLOAD_FAILED',
      `Maven could not download Apache Kafka ${version}. Check that this release exists and that Maven ` +
        `can reach its repository.\n${reason.trim().replaceAll(/\/\/[^\s/]+@/g, '//***@')}`,
    );
  }
}

function pomFor(version: string): string {
  const scala = isAtLeast(version, 2, 4) ? '2.13' : '2.12';
  const artifacts = [
    ['org.apache.kafka', `kafka_${scala}`, version],
    ['org.apache.kafka', 'kafka-tools', version],
    // slf4j-simple needs no configuration file, and starts much faster than Log4j.
    ['org.slf4j', 'slf4j-api', '1.7.36'],
    ['org.slf4j', 'slf4j-simple', '1.7.36'],
  ];

  // Releases before 2.4 came with ZooKeeper 3.4, whose client cannot connect on Java 14 and later.
  if (!isAtLeast(version, 2, 4)) artifacts.push(['org.apache.zookeeper', 'zookeeper', '3.5.9']);

  const dependencies = artifacts.map(
    ([group, artifact, release]) =>
      `<dependency><groupId>${group}</groupId><artifactId>${artifact}</artifactId><version>${release}</version></dependency>`,
  );

  return `<project>
<modelVersion>4.0.0</modelVersion>
<groupId>klamm</groupId><artifactId>embedded-kafka</artifactId><version>1</version>
<dependencies>
${dependencies.join('\n')}
</dependencies>
</project>
`;
}
