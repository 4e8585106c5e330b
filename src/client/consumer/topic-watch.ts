import type { KafkaError } from '../../errors.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import type { Cluster } from '../cluster/cluster.js';
import type { MetadataWatcher } from '../cluster/metadata.js';
import { topicError } from '../cluster/topology.js';
import { DEFAULT_METADATA_MAX_AGE_MS } from '../options.js';
import type { ReadSettings } from './options.js';
import type { Subscription } from './subscription.js';

/** Somebody who subscribes to a pattern expects new topics to be noticed in seconds, not minutes. */
const PATTERN_MAX_AGE_MS = 30_000;

/** A topic that a broker is creating is missing for a moment, which is not worth a warning. */
const WARN_AFTER_MS = 2000;

export interface TopicWatchHost {
  /** The topics of the assignment, and those that a group's leader assigns. */
  topicsInUse(): Iterable<string>;
  isWaitingForLeaders(): boolean;
  onMetadata(): void;
  onTrouble(error: KafkaError): void;
  /** An error that concerns one topic. */
  onTopicError(error: KafkaError): void;
  onFatal(error: KafkaError): void;
}

/** Keeps the metadata of a consumer's topics fresh, and reports those that cannot be read. */
export class TopicWatch implements MetadataWatcher {
  readonly maxAgeMs: number;
  /** Why named topics cannot be read, by topic. */
  readonly problems = new Map<string, KafkaError>();
  hasMetadata = false;

  private readonly startedAt = performance.now();
  private hasFailed = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: ReadSettings,
    private readonly subscription: Subscription,
    private readonly host: TopicWatchHost,
  ) {
    const fallbackMs = subscription.localPattern ? PATTERN_MAX_AGE_MS : DEFAULT_METADATA_MAX_AGE_MS;
    this.maxAgeMs = settings.metadataMaxAgeMs ?? fallbackMs;
  }

  topics(): Iterable<string> | 'all' {
    return this.subscription.localPattern ? 'all' : [...this.subscription.named, ...this.host.topicsInUse()];
  }

  mayCreate(topic: string): boolean {
    return this.settings.allowAutoCreateTopics && this.subscription.named.includes(topic);
  }

  isWaiting(): boolean {
    const { topics } = this.cluster.topology;
    const isMissing = (name: string): boolean => topics.get(name)?.errorCode !== ErrorCode.NONE;

    return (
      this.hasFailed ||
      !this.hasMetadata ||
      this.host.isWaitingForLeaders() ||
      [...this.subscription.named, ...this.host.topicsInUse()].some(isMissing)
    );
  }

  onUpdate(only?: ReadonlySet<string>): void {
    const { topology } = this.cluster;
    const { named, localPattern } = this.subscription;

    // This may be the answer to a request that was on its way before the watch began.
    if (localPattern ? !topology.listsAllTopics : !named.every((name) => topology.topics.has(name))) return;
    if (!this.hasMetadata && only && (localPattern || !named.every((name) => only.has(name)))) return;

    this.hasMetadata = true;
    this.hasFailed = !!localPattern && this.hasUnexplainedMatch(localPattern);
    this.subscription.match(topology);

    for (const name of named) this.check(name, topology.topics.get(name)!.errorCode);
    this.host.onMetadata();
  }

  onFailure(error: KafkaError): void {
    this.hasFailed = true;

    if (error.retriable) this.host.onTrouble(error);
    else this.host.onFatal(error);
  }

  /** Such a topic is left out of the subscription, so it must be asked for again soon. */
  private hasUnexplainedMatch(pattern: RegExp): boolean {
    return [...this.cluster.topology.topics.values()].some(
      ({ name, errorCode }) => hasTrait(errorCode, 'unexplained') && pattern.test(name),
    );
  }

  private check(topic: string, errorCode: number): void {
    if (errorCode === ErrorCode.NONE) return void this.problems.delete(topic);

    const error = topicError(errorCode, `read ${topic}`);
    this.problems.set(topic, error);

    if (!error.retriable) this.host.onTopicError(error);
    else if (performance.now() - this.startedAt > WARN_AFTER_MS) this.cluster.log.warn(error.message);
  }
}
