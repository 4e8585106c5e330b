/** `npm run fuzz:capture`: records the corpus from real Apache Kafka. It needs Java, Maven and kcat. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { deadLetter, Kafka, KafkaApplication, serdes, springHeaders } from '../../src/index.js';
import * as apis from '../../src/protocol/apis/index.js';
import { EmbeddedKafka } from '../../src/testing/index.js';
import { spawnJava } from '../support/java.js';
import { kcat } from '../support/kcat.js';
import { until } from '../support/wait.js';
import { writeCorpus } from './corpus.js';
import { startRecorder } from './recorder.js';

const CODECS = ['none', 'gzip', 'snappy', 'lz4', 'zstd'];
const WRITTEN = ['transactions', ...CODECS.flatMap((codec) => [`java-${codec}`, `kcat-${codec}`])];
const FOREIGN_GROUPS = ['java-Range', 'java-Sticky', 'java-CooperativeSticky', 'kcat'];

/** The last versions without compact lengths, so that both layouts are in the corpus. */
const OLD_VERSIONS = Object.fromEntries(
  Object.values(apis).flatMap(({ name, versions, response: { flexibleFrom } }) =>
    flexibleFrom > versions.min && flexibleFrom <= versions.max ? [[name, flexibleFrom - 1]] : [],
  ),
);

const topics = [...[...WRITTEN, 'failing'].map((name) => ({ name })), { name: 'wide', partitions: 4 }];
const cluster = await EmbeddedKafka.start({ engine: 'apache', acls: true, topics });
const servers = cluster.bootstrapServers;
const recorder = await startRecorder(Number(servers.split(':')[1]));

const java = await spawnJava('test/fuzz/Traffic.java', [servers]);
const librdkafka = spawn(
  'kcat',
  ['-b', servers, '-q', '-G', 'kcat', '-X', 'partition.assignment.strategy=cooperative-sticky', 'wide'],
  { stdio: 'ignore' },
);

try {
  java.stderr.pipe(process.stderr);
  await once(java.stdout, 'data');
  await writeWithKcat();

  for (const maxApiVersions of [{}, OLD_VERSIONS]) {
    const { port } = recorder;
    const kafka = new Kafka({
      bootstrapServers: `127.0.0.1:${port}`,
      mapAddress: () => ({ port }),
      maxApiVersions,
    });
    const isNew = maxApiVersions !== OLD_VERSIONS;

    if (isNew) await failAndForward(kafka);
    if (isNew) await readInNewGroups(kafka);
    await readEachTopic(kafka, isNew ? WRITTEN : ['transactions']);
    await transact(kafka, isNew ? 'new' : 'old');
    await administer(kafka, isNew ? 'new' : 'old');
    await kafka.close();
  }

  const corpus = recorder.stop();
  writeCorpus(corpus);
  console.log(`Kept ${corpus.length} responses of ${new Set(corpus.map(({ api }) => api)).size} APIs.`);
} finally {
  java.kill();
  librdkafka.kill();
  await cluster.stop();
}

async function writeWithKcat(): Promise<void> {
  const lines = (count: number, repeats: number): string =>
    Array.from({ length: count }, (_, index) => `k${index}:${`order ${index} `.repeat(repeats)}\n`).join('');

  for (const codec of CODECS) {
    const args = [
      '-P',
      '-t',
      `kcat-${codec}`,
      '-K:',
      '-H',
      'a=1',
      '-H',
      'a=',
      '-z',
      codec,
      '-X',
      'linger.ms=200',
    ];

    await kcat(servers).run(args, lines(5, 6));
    if (codec !== 'none') await kcat(servers).run(args, lines(14, 1200));
  }
}

async function take<T>(
  consumer: AsyncIterable<T> & { close(): Promise<void> },
  count: number,
): Promise<void> {
  for await (const _ of consumer) if (--count === 0) break;
  await consumer.close();
}

async function readEachTopic(kafka: Kafka, names: string[]): Promise<void> {
  for (const topic of names)
    await take(kafka.consumer({ topicPartitions: [{ topic, offset: 'beginning' }] }), 1);
}

/** Leaves records with the headers of retries, dead letters, requests and typed values, and reads them. */
async function failAndForward(kafka: Kafka): Promise<void> {
  const app = new KafkaApplication(kafka);
  const common = { topics: ['failing'], autoOffsetReset: 'earliest', recover: deadLetter() } as const;
  let failures = 0;

  const fail = (): never => {
    failures++;
    throw Object.assign(new Error('Out of stock'), { stack: 'Error: Out of stock' });
  };

  app.listen({ ...common, id: 'in-place', retry: { attempts: 1 } }, fail);
  app.listen({ ...common, id: 'by-topics', retry: { attempts: 3, delayMs: 10, topics: true } }, fail);

  const headers = {
    ...springHeaders.write({
      text: 'a',
      count: 1,
      id: 2n ** 60n,
      at: new Date(0),
      list: [1.5],
      map: { a: null },
    }),
    __TypeId__: 'java.util.ArrayList',
    __ContentTypeId__: 'java.lang.Long',
    kafka_replyTopic: 'replies',
    kafka_replyPartition: Buffer.alloc(4),
    kafka_deliveryAttempt: Buffer.of(0, 0, 0, 1),
  };

  await kafka.producer({ value: serdes.string }).send({ topic: 'failing', key: 'k', value: '[1]', headers });
  await app.start();
  await until(() => failures === 4);
  await app.stop();

  await readEachTopic(
    kafka,
    (await kafka.admin.listTopics()).filter((name) => name.startsWith('failing-')),
  );
}

async function readInNewGroups(kafka: Kafka): Promise<void> {
  const { admin } = kafka;
  const options = { topics: ['transactions', 'java-lz4', 'kcat-zstd'], autoOffsetReset: 'earliest' } as const;

  const consumer = kafka.consumer({ ...options, groupId: 'kip-848', groupProtocol: 'consumer' });
  await consumer.start();
  await admin.describeGroups(['kip-848']);
  await take(consumer, 1);

  const sharer = kafka.shareConsumer({ ...options, groupId: 'share', isolationLevel: 'read_committed' });
  await sharer.start();
  await admin.describeGroups(['share']);
  await take(sharer, 4 + 20 + 19);

  await admin.listShareGroupOffsets('share');
  await admin.setShareGroupOffsets('share', [{ topic: 'transactions', offset: 'beginning' }]);
  await admin.deleteShareGroupOffsets('share', ['transactions']);
}

async function transact(kafka: Kafka, name: string): Promise<void> {
  const consumer = kafka.consumer({
    groupId: name,
    topics: ['transactions'],
    autoOffsetReset: 'earliest',
    assignors: ['sticky'],
    heartbeatIntervalMs: 20,
    enableAutoCommit: false,
  });

  for await (const _ of consumer) {
    await kafka.producer({ transactionalId: name }).transaction(async (tx) => {
      await tx.send({ topic: 'wide', value: name });
      await tx.sendOffsets(consumer);
    });
    await consumer.commit();
    break;
  }

  await consumer.close();
}

async function administer({ admin }: Kafka, name: string): Promise<void> {
  const acl = {
    principal: 'User:alice',
    resourceType: 'topic',
    resourceName: name,
    operation: 'read',
  } as const;
  const login = { username: 'alice', mechanism: 'SCRAM-SHA-256' } as const;

  await admin.describeCluster();
  for (const groupId of FOREIGN_GROUPS) await admin.describeGroups([groupId]);
  await admin.listGroups();
  await admin.deleteGroupOffsets(name, [{ topic: 'transactions' }]);
  await admin.deleteGroups([name]).catch(() => {});

  await admin.createTopics([{ name, partitions: 1 }]);
  await admin.createPartitions([{ name, partitions: 2 }]);
  await admin.alterConfigs([{ type: 'topic', name, set: { 'retention.ms': '1000' } }]);
  await admin.deleteRecords([{ topic: name, partition: 0, before: 0n }]);
  await admin.reassignPartitions([{ topic: name, partition: 0, replicas: [1] }]);
  await admin.listReassignments();
  await admin.electLeaders([{ topic: name, partition: 0 }]);
  await admin.deleteTopics([name]);

  await admin.createAcls([acl]);
  await admin.listAcls();
  await admin.deleteAcls([acl]);
  await admin.setScramCredentials([{ ...login, password: 'example' }]);
  await admin.deleteScramCredentials([login]);
}
