import { describe, expect, it } from 'vitest';
import { deadLetter } from '../../../src/index.js';
import { SourcePattern } from '../../../src/listener/settings/source-pattern.js';

const TOPICS = [
  'orders',
  'orders-retry',
  'orders-retry-2000-1',
  'orders-retry-retry',
  'orders-retryable',
  'orders-dlt',
  'refunds',
  'refunds-retry',
  'old-refunds',
  'old-refunds-retry',
];

describe('the pattern of a listener with retry topics', () => {
  it.each([
    [/orders.*/, ['orders', 'orders-retryable'], ['orders-retry']],
    ['orders|refunds', ['orders', 'refunds'], ['orders-retry', 'refunds-retry']],
    [/^ORDERS$|^old/gi, ['orders', 'old-refunds'], ['orders-retry', 'old-refunds-retry']],
    [/(?<!old-)refunds$/, ['refunds'], ['refunds-retry']],
    ['orders-retry', ['orders-retry'], ['orders-retry-retry']],
  ])('%s selects %j, and the retry topics %j', (given, sources, retryTopics) => {
    const pattern = new SourcePattern(given, '-retry', deadLetter());

    expect(TOPICS.filter((topic) => pattern.test(topic))).toEqual(sources);
    expect(TOPICS.filter((topic) => pattern.withSuffix('-retry').test(topic))).toEqual(retryTopics);
  });

  it('leaves out only the dead-letter topic that the listener writes to', () => {
    const named = new SourcePattern(/^orders/, '-retry', deadLetter({ topic: 'orders.failed' }));

    expect([named.test('orders.failed'), named.test('orders-dlt')]).toEqual([false, true]);
    expect(new SourcePattern(/^orders/, '-retry', 'skip').test('orders-dlt')).toBe(true);
  });
});
