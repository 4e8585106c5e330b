import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ProtocolError } from '../../../src/support/errors.js';
import {
  correlationIdOf,
  decodeRequest,
  decodeRequestHeader,
  decodeResponse,
  encodeRequest,
  encodeResponse,
} from '../../../src/protocol/frames.js';
import type { Api, Message } from '../../../src/protocol/schema/index.js';
import {
  anyDamage,
  anyMessage,
  anyText,
  APIS,
  frameOf,
  versionsOf,
  type Struct,
} from '../../support/messages.js';
import { seed } from '../../support/seed.js';

interface Direction {
  message: Message;
  encode: (value: Struct, version: number) => Buffer;
  decode: (frame: Buffer, version: number) => unknown;
}

function directionsOf(api: Api): Direction[] {
  return [
    {
      message: api.request,
      encode: (value, version) =>
        frameOf(encodeRequest(api, { version, correlationId: 7, clientId: 'c' }, value)),
      decode: (frame) => decodeRequest(api, frame),
    },
    {
      message: api.response,
      encode: (value, version) => frameOf(encodeResponse(api, { version, correlationId: 7 }, value)),
      decode: (frame, version) => decodeResponse(api, version, frame),
    },
  ];
}

/** Anything but a ProtocolError is thrown on. */
function attempt(decode: () => unknown): unknown {
  try {
    return decode();
  } catch (error) {
    if (error instanceof ProtocolError) return error;
    throw error;
  }
}

/** How many elements, characters and bytes a value holds. */
function weightOf(value: unknown): number {
  if (Buffer.isBuffer(value)) return value.length;
  if (typeof value === 'string') return Math.max(value.length - 22, 0); // An absent id has 22 for free.
  if (typeof value !== 'object' || value === null) return 0;

  const own = Array.isArray(value) ? value.length : 0;
  return Object.values(value).reduce<number>((sum, part) => sum + weightOf(part), own);
}

it('gives each API a key and a name of its own', () => {
  expect(APIS.length).toBeGreaterThan(0);
  expect(new Set(APIS.map((api) => api.key)).size).toBe(APIS.length);
  expect(new Set(APIS.map((api) => api.name)).size).toBe(APIS.length);
});

describe.each(APIS.flatMap(directionsOf))('$message.name', ({ message, encode, decode }) => {
  it('comes back equal in every version', () => {
    for (const version of versionsOf(message)) {
      const property = fc.property(anyMessage(message, version), (value) => {
        deepStrictEqual(decode(encode(value, version), version), value);
      });
      fc.assert(property, { seed: seed + version, numRuns: 20 });
    }
  });

  it('gives a ProtocolError when cut at any byte', () => {
    for (const version of versionsOf(message)) {
      const property = fc.property(anyMessage(message, version), (value) => {
        const frame = encode(value, version);

        for (let length = 0; length < frame.length; length++) {
          const outcome = attempt(() => decode(frame.subarray(0, length), version));
          if (!(outcome instanceof ProtocolError))
            throw new Error(`v${version} was read from ${length} bytes.`);
        }
      });
      fc.assert(property, { seed: seed + version, numRuns: 2, unbiased: true });
    }
  });

  it('gives a ProtocolError, or a value no larger than its bytes, when corrupt', () => {
    const damages = fc.array(anyDamage, { minLength: 12, maxLength: 12 });

    for (const version of versionsOf(message)) {
      const property = fc.property(anyMessage(message, version), damages, (value, damages) => {
        const intact = encode(value, version);

        return damages.every((damage) => {
          const frame = damage(intact);
          const outcome = attempt(() => decode(frame, version));
          return outcome instanceof ProtocolError || weightOf(outcome) <= frame.length;
        });
      });
      fc.assert(property, { seed: seed + version, numRuns: 5 });
    }
  });
});

it('carries the headers of every API and version', () => {
  const targets = APIS.flatMap((api) => versionsOf(api).map((version) => ({ api, version })));

  const property = fc.property(fc.integer(), fc.option(anyText), (correlationId, clientId) => {
    for (const { api, version } of targets) {
      const header = { version, correlationId, clientId };

      deepStrictEqual(decodeRequestHeader(frameOf(encodeRequest(api, header, {}))), {
        apiKey: api.key,
        ...header,
      });
      deepStrictEqual(correlationIdOf(frameOf(encodeResponse(api, header, {}))), correlationId);
    }
  });
  fc.assert(property, { seed, numRuns: 20 });
});
