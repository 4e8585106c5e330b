import { ErrorCode } from '../../protocol/error-codes.js';
import { ignore, sleep } from '../../support/async.js';
import { messageOf } from '../../support/errors.js';
import type { OutputTopics } from '../output/output-topics.js';
import type { SourcePattern } from '../settings/source-pattern.js';
import { topicsOfChain, type Tier } from '../settings/tiers.js';

const CHECK_INTERVAL_MS = 1000;

/**
 * Creates the retry and dead-letter topics of a listener when it starts, and for a `topicPattern` also when a topic
 * begins to match.
 *
 * The members find these topics in the client's metadata. A write to one of them adds it there at once. For those that
 * only other processes write to, this class asks the brokers by name until they exist.
 */
export class ChainTopics {
  /** The source topics whose chain has been prepared. */
  private prepared: ReadonlySet<string> = new Set();

  constructor(
    private readonly main: Tier,
    private readonly outputTopics: OutputTopics,
    /** Aborts when the listener stops. */
    private readonly signal: AbortSignal,
  ) {}

  /** Resolves once the topics of the present sources exist. */
  async start(): Promise<void> {
    const { kafka, topics } = this.main.settings;
    const pattern = this.main.chain?.sourcePattern;
    if (!pattern) return this.prepare(topics);

    const all = await kafka.admin.listTopics({ signal: this.signal });
    const sources = all.filter((topic) => pattern.test(topic));

    await this.prepare(sources);
    this.prepared = new Set(sources);
    this.follow(pattern).catch(ignore);
  }

  /** Rejects when the listener stops. */
  private async follow(pattern: SourcePattern): Promise<never> {
    const { topology, metadata } = this.main.settings.kafka.cluster;
    const exists = (topic: string): boolean => topology.topics.get(topic)?.errorCode === ErrorCode.NONE;

    for (;;) {
      await sleep(CHECK_INTERVAL_MS, this.signal);

      const sources = [...topology.topics.values()]
        .filter(({ name, isInternal }) => !isInternal && exists(name) && pattern.test(name))
        .map(({ name }) => name);

      for (const source of sources) if (!this.prepared.has(source)) await this.prepareOrWarn(source);
      this.prepared = new Set(sources);

      const missing = topicsOfChain(this.main, sources)
        .filter(({ name, isRead }) => isRead && !exists(name))
        .map(({ name }) => name);

      if (missing.length > 0) await metadata.refresh(missing).catch(ignore);
    }
  }

  /** A failure is not retried here, because the first write to each topic prepares it too. */
  private async prepareOrWarn(source: string): Promise<void> {
    const { id, kafka } = this.main.settings;

    try {
      await this.prepare([source]);
    } catch (error) {
      this.signal.throwIfAborted();
      kafka.cluster.log.warn(
        `Listener "${id}" could not prepare the retry topics of ${source}. ${messageOf(error)}`,
      );
    }
  }

  private async prepare(sources: readonly string[]): Promise<void> {
    // Two listeners whose patterns match each other's retry topics would otherwise create topics for them without end.
    // The topics of such a source are created by its first failed record.
    const eager = sources.filter((source) => !this.main.chain?.sourcePattern?.containsSuffix(source));

    await Promise.all(
      topicsOfChain(this.main, eager).map(({ name, topicSpec, delayMs }) =>
        this.outputTopics.prepare(name, topicSpec, delayMs),
      ),
    );
  }
}
