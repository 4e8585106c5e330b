import { ConfigError } from '../../support/errors.js';
import type { DelayRange } from './back-off.js';
import type { RetryPolicy } from './retry-policy.js';
import type { SourcePattern } from './source-pattern.js';

export const DEFAULT_RETRY_SUFFIX = '-retry';

const MAX_RETRY_TOPICS = 100;

/**
 * The suffixes and delays of a listener's retry topics. The names follow Spring's rules, and depend only on `attempts`,
 * a numeric `delayMs`, `multiplier` and `maxDelayMs`.
 */
export class RetryChain {
  /** The suffix of the topic that a record waits in after its first failure, its second, and so on. */
  readonly suffixes: readonly string[];
  /** The usual delays of each topic. Without `jitter`, each range is a single value. */
  private readonly ranges: readonly DelayRange[];
  private readonly longestDelayMs: number;

  constructor(
    policy: RetryPolicy,
    /** Set if the listener has a `topicPattern`. */
    readonly sourcePattern?: SourcePattern,
  ) {
    const { suffix = DEFAULT_RETRY_SUFFIX, suffixWith = 'delay', reuseTopic = true } = policy.topics!;
    const { backOff, backOffs } = policy;

    // `byError` may allow retries where `attempts` allows none, and those need a topic too.
    const length = Math.max(backOff.attempts - 1, backOffs.some(({ attempts }) => attempts > 1) ? 1 : 0);
    const delays = Array.from({ length }, (_, index) => backOff.delayAfter(index + 1));
    const distinct = reuseTopic ? delays.slice(0, delays.indexOf(delays.at(-1)!) + 1) : delays;

    if (distinct.length > MAX_RETRY_TOPICS) {
      throw new ConfigError(
        `retry.topics would need ${distinct.length} topics, and ${MAX_RETRY_TOPICS} is the most. Lower attempts or maxDelayMs.`,
      );
    }

    this.ranges = distinct.map((_, index) => backOff.rangeAfter(index + 1));
    this.longestDelayMs = Math.max(...backOffs.map((each) => each.longestDelayMs()));
    this.suffixes = distinct.map((delay, index) => {
      const sameDelayCount = distinct.filter((other) => other === delay).length;

      if (reuseTopic && distinct.length === 1) return suffix;
      if (suffixWith === 'index' || (sameDelayCount > 1 && sameDelayCount === distinct.length))
        return `${suffix}-${index}`;
      return sameDelayCount === 1
        ? `${suffix}-${delay}`
        : `${suffix}-${delay}-${index - distinct.indexOf(delay)}`;
    });
  }

  /** Returns the longest time that a record waits in the retry topic with this suffix. */
  longestWaitIn(suffix: string): number {
    const isLast = suffix === this.suffixes.at(-1);
    return isLast ? this.longestDelayMs : this.ranges[this.suffixes.indexOf(suffix)]!.longest;
  }

  /**
   * Returns the suffix of the topic for a record that has to wait `delayMs` after this many failures.
   *
   * A waiting record delays those behind it. So a delay that is not the usual one for this attempt goes to the first
   * topic whose own delay is as long, or otherwise to the last.
   */
  suffixFor(failures: number, delayMs: number): string {
    const { suffixes, ranges } = this;
    const usual = Math.min(failures, suffixes.length) - 1;
    const isUsual = delayMs >= ranges[usual]!.shortest && delayMs <= ranges[usual]!.longest;

    return suffixes.at(isUsual ? usual : ranges.findIndex(({ longest }) => delayMs <= longest))!;
  }
}
