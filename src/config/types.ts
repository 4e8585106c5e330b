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
  /** Spring's active profiles, in place of `spring.profiles.active`. A later one wins. */
  profiles?: string | readonly string[];
  /** Keys that win over the file and the environment, as an object or as `'key=value'`. An empty value unsets. */
  overrides?: Readonly<Record<string, string | number | boolean | undefined>> | readonly string[];
  /** Whose brokers and credentials `kafka` gets, where Spring's sections differ in them. */
  connectAs?: 'producer' | 'consumer' | 'admin';
  /** A login to use in place of all `sasl.*` keys, for one that needs code. */
  sasl?: SaslOptions;
  /** Classes or schemas by the full names of the Java classes that `spring.json.*` keys and type headers give. */
  types?: Readonly<Record<string, JsonType>>;
  /** Told of each key that has no effect. By default it is a warning on the console. */
  onUnsupported?: (key: UnsupportedKey) => unknown;
  /** The largest file to read, key stores included. The default is 1 MiB. */
  maxFileBytes?: number;
}

/** A Kafka key that was set and has no effect in klamm. */
export interface UnsupportedKey {
  /** As it was written. */
  readonly key: string;
  /** The file's path, `'the environment'` or `'the overrides'`. */
  readonly source: string;
  /** A sentence that names the key and its source, and says what to do. */
  readonly message: string;
}

/** What `loadConfig()` gives. Keys and values are `unknown`, since the file picks their serdes. */
export interface LoadedConfig {
  /** For `new Kafka()`. `bootstrapServers` is `''` if nothing sets it and no key is Spring's. Printing it shows no password or key. */
  kafka: KafkaOptions;
  /** For `kafka.producer()`. */
  producer: ProducerOptions<unknown, unknown>;
  /** For `kafka.consumer()`, which also needs its topics. */
  consumer: ConsumerOptions<unknown, unknown>;
  /** For the `listener` option of `new KafkaApplication()`: the consumer's options, and `spring.kafka.listener`. */
  listener: ListenerDefaults;
  /** For `app.template()`: the producer's options, and `spring.kafka.template`. */
  template: TemplateOptions<unknown, unknown>;
  /** The Kafka keys that have no effect. */
  unsupported: UnsupportedKey[];
}
