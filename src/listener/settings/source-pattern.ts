import { toTopicPattern, type TopicMatcher } from '../../client/consumer/subscription.js';
import { DeadLetter } from '../options/dead-letter.js';
import type { ListenerSettings } from './listener-settings.js';

/** The delay and the index that may follow the suffix in a retry topic's name. */
const RETRY_NUMBERS = /^(-\d+){0,2}$/;

/** Syntax of RE2 that JavaScript rejects or reads differently: flags, POSIX and Unicode classes, `\A`, `\z` and quoting. */
const RE2_ONLY = /\(\?[a-zA-Z-]|\[:\^?[a-z]+:\]|\\[pPAzQC]/;

/**
 * Selects the source topics of a listener with `topicPattern` and retry topics: those that match the pattern, except
 * the listener's own retry and dead-letter topics.
 *
 * The client always does this matching. A KIP-848 broker could not, because RE2 has no way to exclude names.
 */
export class SourcePattern implements TopicMatcher {
  private readonly pattern: RegExp;
  private readonly deadLetter: DeadLetter | undefined;

  constructor(
    pattern: string | RegExp,
    private readonly retrySuffix: string,
    recover: ListenerSettings['recover'],
  ) {
    this.pattern = toTopicPattern(pattern);
    this.deadLetter = recover instanceof DeadLetter ? recover : undefined;
  }

  test(topic: string): boolean {
    return this.pattern.test(topic) && !this.isRetryTopic(topic) && !this.isDeadLetterTopic(topic);
  }

  /** Returns a matcher for the topics whose name is that of a source topic followed by `suffix`. */
  withSuffix(suffix: string): TopicMatcher {
    return { test: (topic) => topic.endsWith(suffix) && this.test(topic.slice(0, -suffix.length)) };
  }

  /**
   * Whether the name contains one of this listener's suffixes. It may then be the topic in which another listener
   * retries the records of one of this listener's own topics.
   */
  containsSuffix(topic: string): boolean {
    return topic.includes(this.retrySuffix) || (!!this.deadLetter && topic.includes(this.deadLetter.suffix));
  }

  /** Accepts any delay in the name, so that the topics of an earlier `delayMs` do not become sources. */
  private isRetryTopic(topic: string): boolean {
    const { retrySuffix, pattern } = this;

    for (let at = topic.indexOf(retrySuffix, 1); at > 0; at = topic.indexOf(retrySuffix, at + 1))
      if (RETRY_NUMBERS.test(topic.slice(at + retrySuffix.length)) && pattern.test(topic.slice(0, at)))
        return true;

    return false;
  }

  private isDeadLetterTopic(topic: string): boolean {
    if (!this.deadLetter) return false;

    const { topic: name, suffix } = this.deadLetter;
    if (typeof name === 'string') return topic === name;
    return topic.endsWith(suffix) && this.pattern.test(topic.slice(0, -suffix.length));
  }
}

/** Whether the pattern is written for a KIP-848 broker, and would not mean the same to the client. */
export function needsRe2({ topicPattern, groupProtocol }: ListenerSettings['read']): boolean {
  return groupProtocol === 'consumer' && typeof topicPattern === 'string' && RE2_ONLY.test(topicPattern);
}
