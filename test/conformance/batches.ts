/** Produce and Fetch requests for one partition, spelled out once. */
import { Fetch, Metadata, Produce } from '../../src/protocol/apis/index.js';
import { RecordBatch } from '../../src/protocol/records/batch-reader.js';
import { BatchWriter, OutgoingRecord } from '../../src/protocol/records/batch-writer.js';
import { connect, createTopic } from '../support/kafka.js';
import { wire } from './support.js';

/** Takes values, or `{ key, value, timestamp }`. */
export function batchOf(items, stamp = {}) {
  const writer = new BatchWriter({ allocate: (size) => Buffer.alloc(size), release() {} }, 0);

  for (const item of items) {
    const {
      key = null,
      value = 'v',
      timestamp = Date.now(),
    } = typeof item === 'string' ? { value: item } : item;
    writer.append(new OutgoingRecord(key, value, [], timestamp));
  }

  writer.stamp({ producerId: -1n, producerEpoch: -1, baseSequence: -1, transactional: false, ...stamp });
  return writer.bytes;
}

/** The whole batches in a partition's answer. Real Kafka may put part of another behind them. */
export function batchesIn({ records }) {
  const batches = [];

  for (let at = 0, batch; records && (batch = RecordBatch.at(records, at)); at += batch.bytes.length) {
    batch.checkCrc();
    batches.push(batch);
  }
  return batches;
}

export function recordsIn(answer) {
  return batchesIn(answer).flatMap((batch) => (batch.isControl ? [] : batch.records('', 0, Infinity)));
}

export function valuesIn(answer) {
  return recordsIn(answer).map(({ value }) => String(value));
}

/** A new topic, and a connection with shorthands for it. */
export async function newLog(options = {}) {
  const kafka = connect();
  const name = await createTopic(kafka, options);
  const broker = await wire();
  const [{ topicId }] = (await broker.send(Metadata, { topics: [{ name }] })).topics;

  const produceRequest = (records, { index = 0, ...rest } = {}) => ({
    acks: -1,
    timeoutMs: 10_000,
    topicData: [{ name, topicId, partitionData: [{ index, records }] }],
    ...rest,
  });

  const produce = async (records, { version, ...rest } = {}) =>
    (await broker.send(Produce, produceRequest(records, rest), version)).responses[0].partitionResponses[0];

  /** Takes an offset, or the fields of the partition. */
  const fetchRequest = (partitions, rest = {}) => ({
    maxWaitMs: 0,
    minBytes: 1,
    isolationLevel: 0,
    topics: [
      {
        topic: name,
        topicId,
        partitions: [partitions].flat().map((wanted) => ({
          partition: 0,
          partitionMaxBytes: 1 << 20,
          ...(typeof wanted === 'bigint' ? { fetchOffset: wanted } : wanted),
        })),
      },
    ],
    ...rest,
  });

  const fetch = async (wanted, { version, ...rest } = {}) =>
    (await broker.send(Fetch, fetchRequest(wanted, rest), version)).responses[0].partitions[0];

  return { kafka, broker, name, topicId, produceRequest, produce, fetchRequest, fetch };
}
