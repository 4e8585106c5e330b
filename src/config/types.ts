import type { ConsumerOptions } from '../client/consumer/options.js';
import type { SaslOptions } from '../client/network/sasl/index.js';
import type { KafkaOptions } from '../client/common/options.js';
import type { ProducerOptions } from '../client/producer/options.js';
import type { ListenerDefaults } from '../listener/options/listener-options.js';
import type { TemplateOptions } from '../listener/templates/template.js';
import type { JsonType } from '../serde/json/options.js';

/** The options of `loadConfig()`. */
export interface LoadConfigOptions {
  /** Where `KAFKA_*`, `SPRING_*` and placeholders are looked up. The default is `process.env`. */
  env?: Readonly<Record<string, string | undefined>>;
  /** The active Spring profiles, instead of `spring.profiles.active`. A later profile overrides an earlier one. */
  profiles?: string | readonly string[];
  /**
   * Keys that override the file and the environment, as an object or as `'key=value'` strings. An empty value unsets
   * the key.
   */
  overrides?: Readonly<Record<string, string | number | boolean | undefined>> | readonly string[];
  /** Which of Spring's sections supplies the brokers and credentials for `kafka`. Needed only if they differ. */
  connectAs?: 'producer' | 'consumer' | 'admin';
  /** Replaces all `sasl.*` keys. Use it for authentication that needs code, such as a custom token provider. */
  sasl?: SaslOptions;
  /** Classes or schemas, keyed by the full Java class names that appear in `spring.json.*` keys and type headers. */
  types?: Readonly<Record<string, JsonType>>;
  /** Called for each key that has no effect in klamm. By default, a warning is logged to the console. */
  onUnsupported?: (key: UnsupportedKey) => unknown;
  /** The size limit for each file that is read, including key stores. The default is 1 MiB. */
  maxFileBytes?: number;
}

/** A Kafka key that was set and has no effect in klamm. */
export interface UnsupportedKey {
  /** The key as it was written. */
  readonly key: string;
  /** The file's path, `'the environment'` or `'the overrides'`. */
  readonly source: string;
  /** A sentence that names the key and its source, and says what to do. */
  readonly message: string;
}

/**
 * The result of `loadConfig()`. Record keys and values have the type `unknown`, because the file selects the serdes.
 */
export interface LoadedConfig {
  /**
   * For `new Kafka()`. If nothing sets `bootstrapServers`, it is `'localhost:9092'` when there are `spring.kafka` keys,
   * and otherwise `''`. Passwords and private keys are masked when this object is printed.
   */
  kafka: KafkaOptions;
  /** For `kafka.producer()`. */
  producer: ProducerOptions<unknown, unknown>;
  /** For `kafka.consumer()`. Add the topics to read. */
  consumer: ConsumerOptions<unknown, unknown>;
  /** For the `listener` option of `new KafkaApplication()`: the consumer's options, and `spring.kafka.listener`. */
  listener: ListenerDefaults;
  /** For `app.template()`: the producer's options, and `spring.kafka.template`. */
  template: TemplateOptions<unknown, unknown>;
  /** The Kafka keys that have no effect. */
  unsupported: UnsupportedKey[];
}
