import { describe, expect, it } from 'vitest';
import { RetryChain } from '../../../src/listener/settings/retry-chain.js';
import { RetryPolicy } from '../../../src/listener/settings/retry-policy.js';
import { range } from '../../support/kafka.js';

class Busy extends Error {
  constructor(readonly retryAfterMs?: unknown) {
    super('busy');
  }
}

const named = (error) => error.retryAfterMs;
const policyOf = (retry) => new RetryPolicy('test', retry, true);

const delayOf = (retry, error = new Error('boom'), attempts = 1, sinceMs = 0) =>
  policyOf(retry).nextDelay({ error, attempts, firstFailedAt: Date.now() - sinceMs });

describe('the delay before a retry', () => {
  it.each([
    ['in both directions', { delayMs: 10, jitter: 0.2 }, [8, 9, 10, 11, 12]],
    ['up to maxDelayMs', { delayMs: 10, jitter: 0.2, maxDelayMs: 10 }, [8, 9, 10]],
    ['only upwards from a named delay', { delayMs: named, jitter: 0.2 }, [10, 11, 12]],
  ])('has jitter %s', (_how, retry, expected) => {
    expect(new Set(range(500).map(() => delayOf(retry, new Busy(10))))).toEqual(new Set(expected));
  });

  it.each([
    [60_000, 60_000],
    [0.5, 1],
    [-5, 0],
    [undefined, 700],
    [Number.NaN, 700],
    ['5', 700],
  ])('is, for an error that names %o, %i', (given, expected) => {
    expect(delayOf({ delayMs: 700, byError: [[Busy, { delayMs: named }]] }, new Busy(given))).toBe(expected);
  });

  it('is the usual one if the function throws or is async, and at most maxDelayMs', () => {
    expect(delayOf({ delayMs: (error) => error.response.status })).toBe(100);
    expect(delayOf({ delayMs: () => Promise.reject(new Error('async')) })).toBe(100);
    expect(delayOf({ delayMs: named, maxDelayMs: 500 }, new Busy(60_000))).toBe(500);
  });

  it('comes from the first class that matches the error, and otherwise its cause', () => {
    const retry = {
      byError: [
        [Busy, { delayMs: named }],
        [TypeError, { attempts: 1 }],
      ],
    };

    expect(delayOf(retry, new Error('wrapped', { cause: new Busy(5) }))).toBe(5);
    expect(delayOf(retry, new TypeError('wrapped', { cause: new Busy(5) }))).toBeUndefined();
  });

  it('is missing once it would end after giveUpAfterMs, which lifts the default of 3 attempts', () => {
    const retry = { delayMs: 10_000, giveUpAfterMs: 60_000 };

    expect(delayOf(retry, undefined, 50, 40_000)).toBe(10_000);
    expect(delayOf(retry, undefined, 2, 55_000)).toBeUndefined();
  });
});

describe('a chain of retry topics', () => {
  const EXPONENTIAL = { topics: true, attempts: 4, multiplier: 2 };
  const byError = [[Busy, { attempts: 10, delayMs: named, maxDelayMs: 60_000 }]];
  const chain = new RetryChain(policyOf({ ...EXPONENTIAL, jitter: 0.5, byError }));

  it('keeps its names with jitter and byError, and knows the longest wait in each topic', () => {
    expect(chain.suffixes).toEqual(['-retry-1000', '-retry-2000', '-retry-4000']);
    expect(chain.suffixes.map((suffix) => chain.longestWaitIn(suffix))).toEqual([1500, 3000, 60_000]);
  });

  it.each([
    [2, 1000, '-retry-2000'],
    [1, 2500, '-retry-2000'],
    [1, 60_000, '-retry-4000'],
    [9, 5, '-retry-1000'],
  ])('takes failure %i with a delay of %i in %s', (failures, delayMs, suffix) => {
    expect(chain.suffixFor(failures, delayMs)).toBe(suffix);
  });

  it('has a topic if only byError allows a retry', () => {
    expect(new RetryChain(policyOf({ topics: true, attempts: 1, byError })).suffixes).toEqual(['-retry']);
  });

  it.each([
    [{ delayMs: named }, /needs maxDelayMs or giveUpAfterMs/],
    [{ byError: [[Busy, { delayMs: named }]] }, /needs maxDelayMs or giveUpAfterMs/],
    [{ byError: [[Busy, { attempts: Infinity }]] }, /at most/],
    [{ byError: [[Busy, { topics: false }]] }, /byError for Busy/],
  ])('is refused with %o', (retry, reason) => {
    expect(() => policyOf({ topics: true, ...retry })).toThrow(reason);
  });
});
