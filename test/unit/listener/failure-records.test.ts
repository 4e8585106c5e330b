import { describe, expect, it } from 'vitest';
import { RecordHeaders } from '../../../src/index.js';
import {
  attemptsBefore,
  deadLetterHeaders,
  firstFailureTimeOf,
  backOffTimestampOf,
  retryHeaders,
} from '../../../src/listener/records/failure-headers.js';
import { RetryPolicy } from '../../../src/listener/settings/retry-policy.js';
import { RetryChain } from '../../../src/listener/settings/retry-chain.js';

const recordWith = (headers?) => ({
  topic: 't',
  partition: 0,
  offset: 0n,
  timestamp: 1,
  timestampType: 'CreateTime',
  headers: new RecordHeaders(headers),
});

describe('retry topics are named', () => {
  it.each([
    [{}, {}, ['-retry']],
    [{ attempts: 1 }, {}, []],
    [{ attempts: 2, multiplier: 2 }, {}, ['-retry']],
    [{ attempts: 4, multiplier: 2 }, {}, ['-retry-1000', '-retry-2000', '-retry-4000']],
    [{ attempts: 50, multiplier: 2, maxDelayMs: 3000 }, {}, ['-retry-1000', '-retry-2000', '-retry-3000']],
    [{ attempts: 3, multiplier: 2 }, { suffixWith: 'index', suffix: '.again' }, ['.again-0', '.again-1']],
    [{ attempts: 3 }, { reuseTopic: false }, ['-retry-0', '-retry-1']],
    [
      { attempts: 4, multiplier: 2, maxDelayMs: 2000 },
      { reuseTopic: false },
      ['-retry-1000', '-retry-2000-0', '-retry-2000-1'],
    ],
  ])('for %o and %o as %j', (retry, topics, suffixes) => {
    expect(new RetryChain(new RetryPolicy('test', { ...retry, topics }, false)).suffixes).toEqual(suffixes);
  });
});

describe('failure headers', () => {
  it.each([
    [0, '00'],
    [127, '7f'],
    [128, '0080'],
    [0x01_a2_98_c7_62_91, '01a298c76291'],
  ])("write the due time %i as Java's BigInteger does", (dueAt, hex) => {
    const headers = retryHeaders({ record: recordWith(), error: 'e' }, { attempts: 1, retryAt: dueAt });

    expect(headers.get('retry_topic-backoff-timestamp').toString('hex')).toBe(hex);
    expect(backOffTimestampOf({ headers })).toBe(dueAt);
  });

  it('read the attempts from four bytes or one, and make do with anything else', () => {
    const values = [Buffer.from([0, 0, 0, 4]), Buffer.from([3]), Buffer.from('garbage'), null];
    expect(values.map((value) => attemptsBefore(recordWith({ 'retry_topic-attempts': value })))).toEqual([
      3, 2, 1, 1,
    ]);
  });

  it('keep the time of the first failure, unless it is from upstream, or else give the first due time', () => {
    const forward = (record, step) =>
      recordWith(retryHeaders({ record, error: 'e' }, { attempts: 1, ...step }));
    const first = forward(recordWith(), { retryAt: 20, firstFailedAt: 10 });
    const withoutTime = forward(forward(recordWith(), { retryAt: 20 }), { retryAt: 30 });

    expect(firstFailureTimeOf(forward(first, { retryAt: 30, firstFailedAt: 10 }))).toBe(10);
    expect(
      firstFailureTimeOf(forward(first, { retryAt: 60, firstFailedAt: 50, isFromMainTopic: true })),
    ).toBe(50);
    expect(firstFailureTimeOf(withoutTime)).toBe(20);
  });

  it('stay bounded however often a record fails, and however long the error', () => {
    const error = new Error('x'.repeat(1_000_000));
    let record = recordWith();

    for (let attempts = 1; attempts < 200; attempts++) {
      record = recordWith(retryHeaders({ record, error, groupId: 'g' }, { attempts, retryAt: 0 }));
      record = recordWith(deadLetterHeaders({ record, error, groupId: 'g' }));
    }

    expect(
      [...record.headers].reduce((sum, [name, value]) => sum + name.length + value.length, 0),
    ).toBeLessThan(16_384);
    expect(attemptsBefore(record)).toBe(199);
  });

  it("leave out an error's other properties, which may be secrets", () => {
    const errors = [Object.assign(new Error('denied'), { token: 's3cret' }), { token: 's3cret' }];
    const written = errors.map((error) => deadLetterHeaders({ record: recordWith(), error }));

    expect(JSON.stringify(written)).not.toContain('s3cret');
  });
});
