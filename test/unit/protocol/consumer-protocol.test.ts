import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ProtocolError } from '../../../src/support/errors.js';
import {
  ConsumerProtocolAssignment,
  ConsumerProtocolSubscription,
  decodeAssignment,
  decodeSubscription,
} from '../../../src/protocol/consumer-protocol.js';
import { anyBytes, anyDamage, anyMessage, versionsOf } from '../../support/messages.js';
import type { Message } from '../../../src/protocol/schema/index.js';
import { seed } from '../../support/seed.js';

function prefixed(version: number, ...parts: Buffer[]): Buffer {
  return Buffer.concat([Buffer.of(version >> 8, version), ...parts]);
}

describe.each<{ message: Message; decode: (bytes: Buffer) => object }>([
  { message: ConsumerProtocolSubscription, decode: decodeSubscription },
  { message: ConsumerProtocolAssignment, decode: decodeAssignment },
])('$message.name', ({ message, decode }) => {
  const latest = message.versions.max;

  it.each(versionsOf(message))('comes back equal in version %i', (version) => {
    const property = fc.property(anyMessage(message, version), (value) => {
      expect(decode(prefixed(version, message.encode(value, version)))).toEqual(value);
    });
    fc.assert(property, { seed, numRuns: 50 });
  });

  it('reads what it knows of a newer version', () => {
    const property = fc.property(anyMessage(message, latest), anyBytes, (value, added) => {
      expect(decode(prefixed(latest + 1, message.encode(value, latest), added))).toEqual(value);
    });
    fc.assert(property, { seed, numRuns: 50 });
  });

  it('refuses a negative version', () => {
    expect(() => decode(prefixed(-1, message.encode({}, 0)))).toThrow(ProtocolError);
  });

  it('gives a ProtocolError or a value when corrupt', () => {
    const property = fc.property(anyMessage(message, latest), anyDamage, (value, damage) => {
      const bytes = damage(prefixed(latest, message.encode(value, latest)));

      try {
        return 'userData' in decode(bytes);
      } catch (error) {
        return error instanceof ProtocolError;
      }
    });
    fc.assert(property, { seed, numRuns: 500 });
  });
});

it('reads the subscription of KafkaJS, which claims a version that it does not follow', () => {
  const bytes = prefixed(1, ConsumerProtocolSubscription.encode({ topics: ['a'] }, 0));
  expect(decodeSubscription(bytes)).toMatchObject({ topics: ['a'], ownedPartitions: [], generationId: -1 });
});

it('reads no bytes as no partitions', () => {
  expect(decodeAssignment(Buffer.alloc(0))).toEqual({ assignedPartitions: [], userData: null });
});
