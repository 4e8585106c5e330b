/** A round trip cannot catch a mistake made in both directions, so here the Java client is the judge. */
import { deepStrictEqual } from 'node:assert';
import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { BUILT_IN_ASSIGNORS, type AssignorContext } from '../../src/client/group/assignors/index.js';
import { byTopic, type TopicPartition } from '../../src/client/common/topic-partition.js';
import { BrokerError } from '../../src/protocol/broker-error.js';
import * as consumer from '../../src/protocol/consumer-protocol.js';
import { ErrorCode, hasTrait } from '../../src/protocol/error-codes.js';
import * as frames from '../../src/protocol/frames.js';
import { COMPRESSION_TYPES } from '../../src/protocol/records/compression/index.js';
import { spawnJava } from '../support/java.js';
import { anyMessage, anyText, APIS, CONSUMER_MESSAGES, frameOf, versionsOf } from '../support/messages.js';
import { seed } from '../support/seed.js';
import { anyGroup, anyGroupWithHistory, labelsIn, rejoined, unevenness } from '../unit/assignors/groups.js';
import type { Assignment } from '../unit/assignors/groups.js';
import {
  anyContents,
  anyStamp,
  batchesIn,
  comparable,
  manyContents,
  readRecords,
  writeBatch,
} from '../unit/protocol/batches.js';
import {
  kafkaOutline,
  ourOutline,
  stableVersions,
  stringifyExactly,
  toKafkaJson,
} from '../unit/protocol/kafka-json.js';
import type { KafkaDeclaration } from '../unit/protocol/kafka-json.js';
import { needsRealKafka } from '../support/real-kafka.js';

const WITH_JAVA = needsRealKafka("the Java client's codecs and assignors");

let java: ChildProcessWithoutNullStreams;
let answers: AsyncIterator<string>;
let complaints = '';

beforeAll(async () => {
  java = await spawnJava(fileURLToPath(new URL('../java/ProtocolOracle.java', import.meta.url)));
  java.stderr.on('data', (chunk: Buffer) => (complaints += chunk.toString()));
  answers = createInterface(java.stdout)[Symbol.asyncIterator]();
});

afterAll(async () => {
  if (java?.kill()) await once(java, 'exit');
});

async function ask<Result = string>(operation: string, cases: unknown[]): Promise<Result[]> {
  java.stdin.write(`${stringifyExactly({ operation, cases })}\n`);

  const { done, value } = await answers.next();
  if (done) throw new Error(`The oracle ended early:\n${complaints}`);

  const results = JSON.parse(value) as ({ thrown?: string } | null)[];
  const failed = results.findIndex((result) => result?.thrown);
  if (failed >= 0) throw new Error(`${results[failed]!.thrown}for ${stringifyExactly(cases[failed])}`);

  expect(results).toHaveLength(cases.length);
  return results as Result[];
}

const base64 = (bytes: Buffer): string => bytes.toString('base64');
const bytesOf = (text: string): Buffer => Buffer.from(text, 'base64');

function sample<T>(arbitrary: fc.Arbitrary<T>, numRuns: number, salt = 0): T[] {
  return fc.sample(arbitrary, { seed: seed + salt, numRuns });
}

describe.each(APIS)('$name', WITH_JAVA, (api) => {
  it('is declared as in the jar, in every stable version', async () => {
    const [request, response] = await ask<KafkaDeclaration>('declaration', [
      api.request.name,
      api.response.name,
    ]);
    const stable = stableVersions(request!);

    expect({ key: api.key, versions: api.versions }).toEqual({ key: request!.apiKey, versions: stable });

    for (const version of versionsOf(api)) {
      expect(ourOutline(api.request, version), `v${version}`).toEqual(
        kafkaOutline(request!, version, stable),
      );
      expect(ourOutline(api.response, version), `v${version}`).toEqual(
        kafkaOutline(response!, version, stable),
      );
    }
  });

  it.each(['request', 'response'] as const)("has Java's bytes for each %s, and reads them", async (side) => {
    const { name, fields } = api[side];

    const cases = versionsOf(api).flatMap((version) => {
      const anyHeader = fc.record({ correlationId: fc.integer(), clientId: fc.option(anyText) });

      return sample(fc.tuple(anyHeader, anyMessage(api[side], version)), 20, version).map(
        ([rest, message]) => {
          const header = { apiKey: api.key, version, ...rest };
          const encode = side === 'request' ? frames.encodeRequest : frames.encodeResponse;
          return { header, message, frame: frameOf(encode(api, header, message)) };
        },
      );
    });

    const results = await ask<{ readsEqual: boolean; bytes: string; extended: string }>(
      side,
      cases.map(({ header, message, frame }) => ({
        ...header,
        name,
        fields: toKafkaJson(fields, message, header.version),
        bytes: base64(frame),
      })),
    );

    cases.forEach(({ header, message, frame }, index) => {
      const { readsEqual, bytes, extended } = results[index]!;
      const decode = (text: string) =>
        side === 'request'
          ? [frames.decodeRequestHeader(bytesOf(text)), frames.decodeRequest(api, bytesOf(text))]
          : [
              { ...header, correlationId: frames.correlationIdOf(bytesOf(text)) },
              frames.decodeResponse(api, header.version, bytesOf(text)),
            ];

      deepStrictEqual(decode(bytes), [header, message]);
      deepStrictEqual(decode(extended), [header, message]);
      expect([readsEqual, frame.toString('hex')], `v${header.version}`).toEqual([
        true,
        bytesOf(bytes).toString('hex'),
      ]);
    });
  });
});

describe.each(CONSUMER_MESSAGES)('$name', WITH_JAVA, (declared) => {
  const { name, fields } = declared;
  const [encode, decode] = name.endsWith('Subscription')
    ? [consumer.encodeSubscription, consumer.decodeSubscription]
    : [consumer.encodeAssignment, consumer.decodeAssignment];

  it('is declared as in the jar', async () => {
    const [declaration] = await ask<KafkaDeclaration>('declaration', [name]);
    expect(declared.versions).toEqual(stableVersions(declaration!));

    for (const version of versionsOf(declared)) {
      expect(ourOutline(declared, version)).toEqual(kafkaOutline(declaration!, version, declared.versions));
    }
  });

  it('is read from Java in every version, and written as Java writes the latest', async () => {
    const cases = versionsOf(declared).flatMap((version) =>
      sample(anyMessage(declared, version), 30).map((message) => ({ version, message })),
    );
    const results = await ask(
      'consumerMessage',
      cases.map(({ version, message }) => ({ name, version, fields: toKafkaJson(fields, message, version) })),
    );

    expect(results.map((bytes) => decode(bytesOf(bytes)))).toEqual(cases.map(({ message }) => message));
    expect(cases.slice(-30).map(({ message }) => base64(encode(message as never)))).toEqual(
      results.slice(-30),
    );
  });
});

it("has Java's errors, with their numbers and whether they are retriable", WITH_JAVA, async () => {
  const ours = Object.entries(ErrorCode).map(([name, errorCode]) => ({
    name,
    errorCode,
    retriable: new BrokerError(errorCode, 'test').retriable,
    staleMetadata: hasTrait(errorCode, 'staleMetadata'),
  }));

  expect([ours]).toEqual(await ask('errors', [null]));
});

describe.each(COMPRESSION_TYPES)('record batches with compression %s', WITH_JAVA, (compression) => {
  it('are read by Java', async () => {
    const cases = sample(fc.tuple(anyContents, anyStamp), 50);
    cases.push([manyContents(), cases[0]![1]]);

    const batches = await Promise.all(
      cases.map(([contents, stamp]) => writeBatch(contents, compression, stamp)),
    );
    const results = await ask('readBatch', batches.map(base64));

    cases.forEach(([contents, stamp], index) => {
      expect(results[index]).toEqual({
        ...stamp,
        producerId: String(stamp.producerId),
        size: batches[index]!.length,
        compression,
        timestampType: 'CreateTime',
        maxTimestamp: Math.max(...contents.map(({ timestamp }) => timestamp)),
        nextOffset: String(contents.length),
        control: false,
        records: contents.map((content, offset) => ({ offset: String(offset), ...comparable(content) })),
      });
    });
  });

  it("are read from Java, also with gaps, the broker's time and the cleaner's horizon", async () => {
    const anyPlace = fc.record({
      baseOffset: fc.bigInt({ min: 0n, max: 2n ** 62n }),
      step: fc.constantFrom(1n, 1n, 2n, 70n, 9000n),
      trailingGap: fc.bigInt({ min: 0n, max: 3n }),
      leaderEpoch: fc.nat(),
      appendTime: fc.constantFrom(-1, -1, 1_900_000_000_000),
      deleteHorizon: fc.constantFrom(-1, -1, 2_000_000_000_000),
    });
    const samples = sample(fc.tuple(anyContents, anyStamp, anyPlace), 50);
    samples.push([manyContents(), samples[0]![1], samples[0]![2]]);

    const cases = samples.map(([contents, stamp, place]) => {
      const offsetOf = (index: number) => place.baseOffset + BigInt(index + 1) * place.step - 1n;
      const records = contents.map((content, index) => ({ offset: offsetOf(index), ...comparable(content) }));
      return {
        ...stamp,
        ...place,
        compression,
        records,
        lastOffset: records.at(-1)!.offset + place.trailingGap,
      };
    });

    for (const [index, text] of (await ask('writeBatch', cases)).entries()) {
      const { records, appendTime, leaderEpoch, baseOffset, lastOffset, producerId, transactional } =
        cases[index]!;
      const time =
        appendTime < 0
          ? { timestampType: 'CreateTime' }
          : { timestampType: 'LogAppendTime', timestamp: appendTime };

      expect(batchesIn(bytesOf(text))).toMatchObject([
        {
          baseOffset,
          nextOffset: lastOffset + 1n,
          producerId,
          isTransactional: transactional,
          isControl: false,
        },
      ]);
      deepStrictEqual(
        (await readRecords(bytesOf(text))).map((record) => ({
          ...comparable(record),
          offset: record.offset,
          leaderEpoch: record.leaderEpoch,
          timestampType: record.timestampType,
        })),
        records.map((record) => ({ ...record, ...time, leaderEpoch })),
      );
    }
  });
});

describe("Java's other batches", WITH_JAVA, () => {
  it('are told apart: commit markers, abort markers, and batches that compaction has emptied', async () => {
    const producer = { producerId: 7n, producerEpoch: 1, transactional: true };
    const written = await ask('writeBatch', [
      { ...producer, baseOffset: 10n, marker: 'COMMIT' },
      { ...producer, baseOffset: 11n, marker: 'ABORT' },
      { ...producer, baseOffset: 12n, lastOffset: 12n, marker: 'ABORT', emptied: true },
      { ...producer, baseOffset: 13n, lastOffset: 19n, emptied: true },
    ]);
    const data = Buffer.concat(written.map(bytesOf));

    expect(batchesIn(data)).toMatchObject([
      { nextOffset: 11n, producerId: 7n, isControl: true, isAbortMarker: false },
      { nextOffset: 12n, producerId: 7n, isControl: true, isAbortMarker: true },
      { nextOffset: 13n, producerId: 7n, isControl: true, isAbortMarker: false },
      { nextOffset: 20n, producerId: 7n, isControl: false, isAbortMarker: false },
    ]);
    expect((await readRecords(data)).map(({ offset }) => offset)).toEqual([10n, 11n]);
  });

  it.each([0, 1])('are refused by name in format v%i', async (format) => {
    const records = [{ offset: 0n, timestamp: 1, key: null, value: '', headers: [] }];

    for (const text of await ask('writeBatch', [
      { format, records },
      { format, records, compression: 'gzip' },
    ])) {
      expect(() => batchesIn(bytesOf(text))).toThrow(`message format v${format}`);
    }
  });
});

function nested(partitions: readonly TopicPartition[]): { topic: string; partitions: number[] }[] {
  return byTopic(partitions, (topic, ofTopic) => ({
    topic,
    partitions: ofTopic.map((one) => one.partition),
  }));
}

async function assignInJava(assignor: string, contexts: AssignorContext[]): Promise<Assignment[]> {
  const cases = contexts.map(({ members, topics }) => ({
    assignor,
    partitions: [...topics].flatMap(([topic, partitions]) => partitions.map((one) => ({ topic, ...one }))),
    members: members.map(({ memberId, groupInstanceId, generation, rack, ownedPartitions, ...rest }) => {
      const subscription = {
        ...rest,
        generationId: generation,
        rackId: rack,
        ownedPartitions: nested(ownedPartitions),
      };
      return { memberId, groupInstanceId, subscription: base64(consumer.encodeSubscription(subscription)) };
    }),
  }));

  const flat = (text: string): TopicPartition[] =>
    consumer
      .decodeAssignment(bytesOf(text))
      .assignedPartitions.flatMap(({ topic, partitions }) =>
        partitions.map((partition) => ({ topic, partition })),
      );

  const results = await ask<Record<string, string>>('assign', cases);
  return results.map((result) => new Map(Object.entries(result).map(([id, text]) => [id, flat(text)])));
}

it.each(['range', 'roundrobin'] as const)(
  "%s gives the very assignment that Java's gives",
  WITH_JAVA,
  async (name) => {
    const contexts = (['equal', 'any'] as const).flatMap((subscriptions) =>
      sample(anyGroup({ subscriptions }), 250),
    );
    const theirs = await assignInJava(name, contexts);

    contexts.forEach((context, index) => {
      expect(labelsIn(BUILT_IN_ASSIGNORS[name].assign(context))).toEqual(labelsIn(theirs[index]!));
    });
  },
);

describe.each(['sticky', 'cooperative-sticky'] as const)('%s', WITH_JAVA, (name) => {
  const assignor = BUILT_IN_ASSIGNORS[name];

  // Unlike ours, Java's move partitions for the sake of racks, and may serve a member that subscribes to nothing.
  const groups = (subscriptions: 'equal' | 'any'): AssignorContext[] =>
    sample(anyGroup({ subscriptions }), 100).map(({ members, topics }) => ({
      members: members.map((one) => ({
        ...one,
        rack: null,
        topics: one.topics.length > 0 ? one.topics : ['missing'],
      })),
      topics,
    }));

  it("sends the user data that Java's sends", async () => {
    const histories = sample(anyGroupWithHistory({ subscriptions: 'any' }), 50).map(([, last], index) => ({
      // Java lists topics in the order of their hashes, which for these is that of the alphabet.
      partitions: [...last.values()][0]!
        .filter(({ topic }) => ['a', 'B'].includes(topic))
        .sort((a, b) => a.topic.localeCompare(b.topic)),
      generation: index * 1000,
    }));

    const theirs = await ask<string | null>('userData', [
      { assignor: name },
      ...histories.map(({ partitions, generation }) => ({
        assignor: name,
        generation,
        assignment: base64(consumer.encodeAssignment({ assignedPartitions: nested(partitions) })),
      })),
    ]);

    expect(
      [undefined, ...histories].map((last) => assignor.userData!(last)?.toString('base64') ?? null),
    ).toEqual(theirs);
  });

  it('has nothing moved when the lead passes to Java', async () => {
    const contexts = [...groups('equal'), ...groups('any')];
    const ours = contexts.map((context) => assignor.assign(context));
    const theirs = await assignInJava(
      name,
      contexts.map((context, index) => rejoined(assignor, context, ours[index]!)),
    );

    expect(theirs.map(labelsIn)).toEqual(ours.map(labelsIn));
  });

  it("keeps Java's assignment when it takes the lead, unless it can make it more even", async () => {
    const contexts = [...groups('equal'), ...groups('any')];

    for (const [index, theirs] of (await assignInJava(name, contexts)).entries()) {
      const context = contexts[index]!;
      const gain = unevenness(theirs) - unevenness(assignor.assign(context));
      const ours = assignor.assign(rejoined(assignor, context, theirs));

      expect(gain).toBeGreaterThanOrEqual(0);
      expect(isDeepStrictEqual(labelsIn(ours), labelsIn(theirs))).toBe(gain === 0);
    }
  });
});
