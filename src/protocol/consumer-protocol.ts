/** The subscription and assignment that members of a classic consumer group exchange inside JoinGroup and SyncGroup. */
import { malformed, Reader } from './reader.js';
import { array, bytes, int32, Message, string } from './schema/index.js';
import type { Decoded, Encodable, Fields } from './schema/index.js';
import { Writer } from './writer.js';

const topicPartitions = array({ topic: string, partitions: array(int32) });

export const ConsumerProtocolSubscription = new Message(
  { name: 'ConsumerProtocolSubscription', versions: [0, 3] },
  {
    topics: array(string),
    userData: bytes.optional(),
    ownedPartitions: topicPartitions.since(1),
    generationId: int32.since(2).default(-1),
    rackId: string.optional().since(3),
  },
);

export const ConsumerProtocolAssignment = new Message(
  { name: 'ConsumerProtocolAssignment', versions: [0, 3] },
  { assignedPartitions: topicPartitions, userData: bytes.optional() },
);

type SubscriptionFields = typeof ConsumerProtocolSubscription.fields;
type AssignmentFields = typeof ConsumerProtocolAssignment.fields;

export type ConsumerProtocolSubscription = Decoded<SubscriptionFields>;
export type ConsumerProtocolAssignment = Decoded<AssignmentFields>;

export function encodeSubscription(subscription: Encodable<SubscriptionFields>): Buffer {
  return encodeVersioned(ConsumerProtocolSubscription, subscription);
}

export function decodeSubscription(encoded: Buffer): ConsumerProtocolSubscription {
  const reader = new Reader(encoded);
  const version = readVersion(ConsumerProtocolSubscription, reader);

  // KafkaJS writes its assignor's version here, but always uses the version 0 layout, so try that layout first.
  const original = ConsumerProtocolSubscription.read(reader, 0);
  if (version === 0 || reader.remaining === 0) return original;

  return ConsumerProtocolSubscription.decode(encoded.subarray(2), version);
}

export function encodeAssignment(assignment: Encodable<AssignmentFields>): Buffer {
  return encodeVersioned(ConsumerProtocolAssignment, assignment);
}

export function decodeAssignment(encoded: Buffer): ConsumerProtocolAssignment {
  // The coordinator sends zero bytes to a member that the leader left out of the assignment.
  if (encoded.length === 0) return { assignedPartitions: [], userData: null };

  const reader = new Reader(encoded);
  return ConsumerProtocolAssignment.read(reader, readVersion(ConsumerProtocolAssignment, reader));
}

function encodeVersioned<F extends Fields>(message: Message<F>, value: Encodable<F>): Buffer {
  const writer = new Writer();
  writer.int16(message.versions.max);
  message.write(writer, message.versions.max, value);
  return writer.toBuffer();
}

/** Later versions only add fields at the end, so a newer version can be read as the latest one that klamm knows. */
function readVersion(message: Message, reader: Reader): number {
  const version = reader.int16();
  if (version < 0) throw malformed(`A ${message.name} cannot have version ${version}.`);

  return Math.min(version, message.versions.max);
}
