/**
 * Selects the properties that configure Kafka, and normalizes the spellings of Java, Spring, librdkafka and environment
 * variables to one name for each key.
 */
import { distance } from '../../support/options.js';
import { normalizeKey, ENVIRONMENT, isFromFile, type ConfigProperty } from '../sources/property.js';
import { javaKeyOf } from '../sources/variable-aliases.js';

export type ClientRole = 'producer' | 'consumer' | 'admin';
/** The part of the configuration that a key belongs to, such as `spring.kafka.consumer`. */
export type ConfigSection = ClientRole | 'common' | 'listener' | 'template' | 'retrytopic' | 'streams';

/** A property that configures Kafka, with its key split into a section and a normalized name. */
export interface Setting extends ConfigProperty {
  readonly section: ConfigSection;
  /** The Java client's name for the key, in the form that `normalizeKey` returns. */
  readonly name: string;
  /** Set only for Spring's keys. Between two of them the more specific one wins, regardless of their order. */
  readonly specificity?: number;
  /** Whether this came from a `KAFKA_*` variable, which may be meant for a broker, a script or Kubernetes instead. */
  readonly isFromKafkaVariable: boolean;
}

/** Spring's and librdkafka's names for Java's keys. */
const ALIASES = new Map(
  Object.entries({
    'auto-commit-interval': 'auto.commit.interval.ms',
    'fetch-max-wait': 'fetch.max.wait.ms',
    'fetch-min-size': 'fetch.min.bytes',
    'heartbeat-interval': 'heartbeat.interval.ms',
    'max-poll-interval': 'max.poll.interval.ms',
    'jaas.options.username': 'sasl.username',
    'jaas.options.password': 'sasl.password',
    'metadata.broker.list': 'bootstrap.servers',
    'sasl.mechanisms': 'sasl.mechanism',
  }).map(([alias, key]) => [normalizeKey(alias), normalizeKey(key)]),
);

/**
 * The prefixes of the Java client's keys, normalized. Other keys in a file, such as a web server's, are ignored.
 */
const KAFKA_KEY = new RegExp(
  '^(acks|allowauto|autocommit|autoinclude|autooffset|batchsize|bootstrap|buffer|checkcrcs|client|compression|' +
    'configproviders|connections|defaultapi|delivery|enable|excludeinternal|fetch|group|heartbeat|interceptor|' +
    'internal|isolation|jaas|key(de)?serializer|linger|max|metadata|metric(s?rep|snum|srec|ssam)|partition|' +
    'receivebuffer|reconnect|requesttimeout|retries|retrybackoff|sasl|security|sendbuffer|session|share|socket|' +
    'spring(json|deserializer)|ssl|transaction|value(de)?serializer)',
);

const OFTEN_MISTYPED = ['bootstrapServers', 'securityProtocol', 'saslMechanism', 'saslJaasConfig'];

const SECURITY_KEY = /^(ssl|sasl|security|jaas)/;
const SPRING_KEY = /^spring[._]kafka[._[]/i;
const KAFKA_VARIABLE = /^KAFKA_/;

/**
 * Variables that indicate a broker's container. Kafka's Docker images build the broker's configuration from `KAFKA_*`
 * variables, and many of those keys also exist for clients.
 */
const BROKER_VARIABLE = /^KAFKA_(NODE_ID|BROKER_ID|PROCESS_ROLES|LISTENERS|ADVERTISED_LISTENERS)$/;
const ALSO_FOR_BROKERS = /^(ssl(?!(enabled?)?$)|compression|connections|socket|fetchmaxbytes|requesttimeout)/;

/**
 * Security keys that only a client has. Any other unused security key in a `KAFKA_*` variable is assumed to be meant
 * for another program.
 */
const CLIENT_SECURITY_KEY =
  /^(sasl(login|clientcallback|oauthbearer(token|client))|ssl(enginefactory|provider))/;

/** Non-standard names that applications use for certificates, such as `KAFKA_SSL_CA`. */
export const CERTIFICATE_ALIAS =
  /^((ssl|tls)(ca|cacert|cert|key)|(ca|client|trusted)cert(key)?)(file|path)?$/;

/** Whether a setting is about security, or looks like a misspelling of one that is. */
export function isSecuritySetting({ name, section, isFromKafkaVariable }: Setting): boolean {
  if (section === 'streams') return false;
  if (isFromKafkaVariable) return CLIENT_SECURITY_KEY.test(name) || CERTIFICATE_ALIAS.test(name);

  return SECURITY_KEY.test(name) || /^s(ecurityProtocol|asl)/.test(intendedKey(name) ?? '');
}

/** Java client keys that klamm may leave unused, and that cannot be meant for a broker or a script. */
const CLIENT_ONLY_KEY =
  /^(clientdnslookup|excludeinternaltopics|interceptorclasses|partitioner|metadatamaxidle)/;

/** Whether an unused setting was probably meant for this client, and so deserves a warning. */
export function isMeantForClient({ name, section, isFromKafkaVariable }: Setting): boolean {
  return !isFromKafkaVariable || CLIENT_ONLY_KEY.test(name) || (section !== 'common' && KAFKA_KEY.test(name));
}

/** Returns the properties that configure Kafka as settings, in the same order. */
export function toSettings(properties: readonly ConfigProperty[]): Setting[] {
  const fromFiles = properties.filter(isFromFile);

  // In a Spring application's file, a key outside `spring.kafka`, such as "retries", belongs to the application.
  const isSpringApplication = fromFiles.some(({ key }) => /^spring[._](?!json|deserializer)/i.test(key));
  const isBrokerContainer = properties.some(({ key }) => BROKER_VARIABLE.test(key));
  const placeholderVariables = new Set(
    fromFiles.flatMap(({ value }) => value.match(/(?<=\$\{(env:)?)\w+/g) ?? []),
  );

  return properties.flatMap((property): Setting[] => {
    if (SPRING_KEY.test(property.key)) return [toSpringSetting(property)];

    if (KAFKA_VARIABLE.test(property.key)) {
      const setting = toJavaSetting(
        property,
        javaKeyOf(property) ?? property.key.replace(KAFKA_VARIABLE, ''),
        true,
      );
      const isForBroker =
        isBrokerContainer && setting.section === 'common' && ALSO_FOR_BROKERS.test(setting.name);

      // A variable that a file uses in a placeholder, as in "${KAFKA_GROUP_ID}-audit", is not also a setting itself.
      return isForBroker || placeholderVariables.has(property.key) || isEmptyVariable(setting)
        ? []
        : [setting];
    }

    if (property.source === ENVIRONMENT || (isSpringApplication && isFromFile(property))) return [];

    const setting = toJavaSetting(property, property.key, false);
    const isKafkaKey = !isFromFile(property) || KAFKA_KEY.test(setting.name) || intendedKey(setting.name);
    return isKafkaKey ? [setting] : [];
  });
}

function toSpringSetting(property: ConfigProperty): Setting {
  const [, section, properties, name = ''] =
    /^springkafka(producer|consumer|admin|listener|template|retrytopic|streams)?(properties)?(.*)$/s.exec(
      normalizeKey(property.key),
    )!;

  return {
    ...property,
    section: (section ?? 'common') as ConfigSection,
    name: ALIASES.get(name) ?? name,
    specificity: (section ? 2 : 0) + (properties ? 1 : 0),
    isFromKafkaVariable: false,
  };
}

function toJavaSetting(property: ConfigProperty, key: string, isFromKafkaVariable: boolean): Setting {
  const [, section = 'common', name = ''] = /^(producer|consumer|admin)?(.*)$/s.exec(normalizeKey(key))!;
  return {
    ...property,
    section: section as ConfigSection,
    name: ALIASES.get(name) ?? name,
    isFromKafkaVariable,
  };
}

/**
 * Docker Compose and Helm pass an unset value as an empty variable, so an empty one is ignored. The exception is
 * `ssl.endpoint.identification.algorithm`, where empty turns host name verification off.
 */
function isEmptyVariable({ name, value }: Setting): boolean {
  return value === '' && name !== 'sslendpointidentificationalgorithm';
}

/** Returns the key in `OFTEN_MISTYPED` that `name` is probably a misspelling of. */
function intendedKey(name: string): string | undefined {
  return OFTEN_MISTYPED.find((key) => Math.abs(key.length - name.length) <= 2 && distance(name, key) <= 2);
}
