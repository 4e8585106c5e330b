/** The log and the groups' commits, as the Java consumer reads them. */
import { execFile } from 'node:child_process';
import { mkdir, open, readFile } from 'node:fs/promises';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { resolveKafkaJars } from '../../dist/esm/testing/apache/jars.js';
import { compileJar, findJdk, QUICK_START_FLAGS } from '../../dist/esm/testing/apache/jdk.js';

export async function saveLog(directory, bootstrapServers, topics, signal) {
  const jdk = await findJdk();
  const jars = join(await resolveKafkaJars(), '*');
  const ReadLog = await readFile(new URL('ReadLog.java', import.meta.url), 'utf8');
  const classPath = [await compileJar(jdk, { ReadLog }, jars), jars].join(delimiter);
  const flags = [...QUICK_START_FLAGS, '-Dorg.slf4j.simpleLogger.defaultLogLevel=error', '-cp', classPath];
  const folder = join(directory, 'log');

  await mkdir(folder);
  await promisify(execFile)(jdk.command, [...flags, 'ReadLog', bootstrapServers, folder, ...topics], {
    signal,
  });
}

export function loadRecords(directory, topic) {
  return load(directory, `${topic}.records`, ([id, key, partition, offset, time, isAborted]) => ({
    id,
    key,
    partition: Number(partition),
    offset: Number(offset),
    time: Number(time),
    isAborted: isAborted === 'true',
  }));
}

/** Gives them as events of a history. */
export function loadCommits(directory, topic) {
  return load(directory, `${topic}.commits`, ([group, partition, offset, time]) => ({
    type: 'committed',
    time: Number(time),
    actor: 'coordinator',
    group,
    topic,
    partition: Number(partition),
    offset: Number(offset),
  }));
}

async function load(directory, name, parse) {
  const file = await open(join(directory, 'log', name));
  const items = [];

  for await (const line of file.readLines()) items.push(parse(line.split(' ')));
  return items;
}
