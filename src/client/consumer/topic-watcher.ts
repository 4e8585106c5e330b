import type { KafkaError } from '../../support/errors.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import type { Cluster } from '../cluster/cluster.js';
import type { MetadataWatcher } from '../cluster/metadata.js';
import { topicError, type TopicState } from '../cluster/topology.js';
import { DEFAULT_METADATA_MAX_AGE_MS } from '../common/options.js';
import type { ReadSettings } from './options.js';
import type { Subscription, TopicMatcher } from './subscription.js';

/** With a pattern subscription, new topics should be noticed in seconds, not minutes. */
const PATTERN_MAX_AGE_MS = 30_000;

/** A topic that a broker is creating is missing for a moment, which is not worth a warning. */
const WARN_AFTER_MS = 2000;

export interface TopicWatcherHost {
  /** The topics of the assignment and, for a group's leader, those of the other members. */
  topicsInUse(): Iterable<string>;
  isWaitingForLeaders(): boolean;
  onMetadata(): void;
  setProblem(error: KafkaError): void;
  /** An error that concerns one topic. */
  onError(error: KafkaError): void;
  fail(error: KafkaError): void;
}

/** Keeps the metadata of a feed's topics fresh, and reports the topics that cannot be read. */
export class TopicWatcher implements MetadataWatcher {
  readonly maxAgeMs: number;
  /** For each topic that the subscription names and that cannot be read, the reason. */
  readonly problems = new Map<string, KafkaError>();
  hasMetadata = false;

  private readonly startedAt = performance.now();
  private readonly named: ReadonlySet<string>;
  private hasFailed = false;
  /** Each topic's state at the latest update. It lets an update for unrelated topics be ignored cheaply. */
  private lastStates = new Map<string, TopicState | undefined>();
  private lacksTopics = true;

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: ReadSettings,
    private readonly subscription: Subscription,
    private readonly host: TopicWatcherHost,
  ) {
    const fallbackMs = subscription.localPattern ? PATTERN_MAX_AGE_MS : DEFAULT_METADATA_MAX_AGE_MS;
    this.maxAgeMs = settings.metadataMaxAgeMs ?? fallbackMs;
    this.named = new Set(subscription.named);
  }

  topics(): Iterable<string> | 'all' {
    return this.subscription.localPattern ? 'all' : [...this.subscription.named, ...this.host.topicsInUse()];
  }

  mayCreate(topic: string): boolean {
    return this.settings.allowAutoCreateTopics && this.named.has(topic);
  }

  isWaiting(): boolean {
    return this.hasFailed || this.lacksTopics || this.host.isWaitingForLeaders();
  }

  /** Called after metadata has changed. If `only` is set, no other topic has changed. */
  onUpdate(only?: ReadonlySet<string>): void {
    const { topology } = this.cluster;
    const { named, localPattern } = this.subscription;

    if (only && !this.isAffectedBy(only)) return;

    // This may be the response to a request that was sent before this watcher was registered, and so lack its topics.
    if (localPattern ? !topology.listsAllTopics : !named.every((name) => topology.topics.has(name))) return;
    if (!this.hasMetadata && only && (localPattern || !named.every((name) => only.has(name)))) return;

    this.hasMetadata = true;
    this.hasFailed = !!localPattern && this.hasUnexplainedMatch(localPattern);
    this.subscription.match(topology);

    const names = [...this.subscription.topics, ...this.host.topicsInUse()];
    this.lastStates = new Map(names.map((name) => [name, topology.topics.get(name)]));
    this.lacksTopics = [...this.lastStates.values()].some((topic) => topic?.errorCode !== ErrorCode.NONE);

    for (const name of named) this.check(name, topology.topics.get(name)!.errorCode);
    this.host.onMetadata();
  }

  onFailure(error: KafkaError): void {
    this.hasFailed = true;

    if (error.retriable) this.host.setProblem(error);
    else this.host.fail(error);
  }

  private isAffectedBy(fetched: ReadonlySet<string>): boolean {
    if (!this.hasMetadata || this.hasFailed || this.host.isWaitingForLeaders()) return true;

    return [...fetched].some((name) => {
      const matters = this.lastStates.has(name) || this.subscription.localPattern?.test(name);
      return matters && this.lastStates.get(name) !== this.cluster.topology.topics.get(name);
    });
  }

  /**
   * Whether a matching topic has an error such as UNKNOWN_SERVER_ERROR. It is left out of the subscription, so metadata
   * must be fetched again soon.
   */
  private hasUnexplainedMatch(pattern: TopicMatcher): boolean {
    return [...this.cluster.topology.topics.values()].some(
      ({ name, errorCode }) => hasTrait(errorCode, 'unexplained') && pattern.test(name),
    );
  }

  private check(topic: string, errorCode: number): void {
    if (errorCode === ErrorCode.NONE) return void this.problems.delete(topic);

    const error = topicError(errorCode, `read ${topic}`);
    this.problems.set(topic, error);

    if (!error.retriable) this.host.onError(error);
    else if (performance.now() - this.startedAt > WARN_AFTER_MS) this.cluster.log.warn(error.message);
  }
}
