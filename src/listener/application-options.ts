import { checkNewTopics, type NewTopic } from '../client/admin/topics.js';
import { Kafka } from '../client/kafka.js';
import { toProducerSettings } from '../client/producer/options.js';
import { aBoolean, anArray, anObject, checkOptions, rule, type Rules } from '../support/options.js';
import type { ContainerFactory, ListenerDefaults, ProducerDefaults } from './options/listener-options.js';
import { DEFAULTS_RULES, PRODUCER_DEFAULTS_RULES } from './settings/listener-settings.js';

/** The options of `new KafkaApplication()`. */
export interface ApplicationOptions {
  /**
   * Topics to create when the application starts. An existing topic gets more partitions if it has too few, and is
   * otherwise not changed.
   */
  topics?: readonly NewTopic[];
  /** Defaults for every listener. */
  listener?: ListenerDefaults;
  /**
   * Producer defaults for everything that the application sends: template sends, transactions, results, retries and
   * dead letters.
   */
  producer?: ProducerDefaults;
  /** Named sets of listener defaults. A listener selects one with its `containerFactory` option. */
  containerFactories?: Readonly<Record<string, ContainerFactory>>;
  /** Whether SIGTERM and SIGINT stop the application and close its clients. The default is false. */
  gracefulShutdown?: boolean;
}

const RULES: Rules<ApplicationOptions> = {
  topics: anArray,
  listener: anObject,
  producer: anObject,
  containerFactories: anObject,
  gracefulShutdown: aBoolean,
};

const FACTORY_RULES = { ...DEFAULTS_RULES, kafka: rule('a Kafka', (value) => value instanceof Kafka) };

export function checkApplicationOptions(kafka: Kafka, options: ApplicationOptions): void {
  checkOptions('new KafkaApplication()', options, RULES);
  checkNewTopics('new KafkaApplication()', options.topics ?? []);
  checkOptions('the listener defaults', options.listener ?? {}, DEFAULTS_RULES);
  checkOptions('the producer defaults', options.producer ?? {}, PRODUCER_DEFAULTS_RULES);

  // Producers are created lazily. Validate their options now, so that a conflict is reported at construction.
  toProducerSettings(kafka.cluster.settings, options.producer ?? {});

  for (const [name, factory] of Object.entries(options.containerFactories ?? {})) {
    checkOptions(`the container factory "${name}"`, factory, FACTORY_RULES);
  }
}
