/** The options of producers, consumers, listeners and templates. */
import { CONSUMER_RULES, READ_RULES } from '../../client/consumer/options.js';
import { CLIENT_RULES, type ClientOptions } from '../../client/common/options.js';
import { PRODUCER_RULES } from '../../client/producer/options.js';
import type { RetryOptions } from '../../listener/options/retry-options.js';
import { RETRY_RULES } from '../../listener/settings/retry-policy.js';
import { DEFAULTS_RULES } from '../../listener/settings/listener-settings.js';
import type { Role, Section } from '../keys.js';
import type { Lookup, Settings } from '../settings.js';
import type { LoadedConfig } from '../types.js';
import { readSerdes, type SerdeSource } from './serdes.js';
import { CLIENT, COMMITTING, LISTENER, PRODUCER, READING, RETRY_TOPICS } from './tables.js';
import { boolean, readOptions } from './values.js';

type Clients = Omit<LoadedConfig, 'kafka' | 'unsupported'>;

export function readClients(settings: Settings, serdes: Omit<SerdeSource, 'lookup'>): Clients {
  const within =
    (section: Section): Lookup =>
    (key) =>
      settings.get(section, key);

  const producer = {
    ...ownClientOptions(settings, 'producer'),
    ...readOptions(within('producer'), PRODUCER, PRODUCER_RULES),
    ...readSerdes({ ...serdes, lookup: within('producer') }, 'serializer'),
  } as Clients['producer'];

  const reading = {
    ...ownClientOptions(settings, 'consumer'),
    ...readOptions(within('consumer'), READING, READ_RULES),
    ...readSerdes({ ...serdes, lookup: within('consumer') }, 'deserializer'),
  };

  const retry = readRetryTopics(settings);

  return {
    producer,
    consumer: {
      ...reading,
      ...readOptions(within('consumer'), COMMITTING, CONSUMER_RULES),
    } as Clients['consumer'],
    listener: {
      ...reading,
      ...readOptions(within('listener'), LISTENER, DEFAULTS_RULES),
      ...(retry && { retry }),
    },
    template: readTemplate(settings, producer),
  };
}

/** Those that are common to all are the `Kafka`'s. */
function ownClientOptions(settings: Settings, role: Role): ClientOptions {
  const lookup: Lookup = (key) => {
    const setting = settings.get(role, key);
    return setting?.section === role ? setting : undefined;
  };

  return readOptions(lookup, CLIENT, CLIENT_RULES);
}

function readTemplate(settings: Settings, producer: Clients['producer']): Clients['template'] {
  const { transactionalId: _, ...sending } = producer;
  const defaultTopic = settings.get('template', 'default-topic')?.value;

  const [transactionalIdPrefix] = (['template', 'producer'] as const).flatMap(
    (section) => settings.get(section, 'transaction-id-prefix')?.value ?? [],
  );

  return {
    ...sending,
    ...(defaultTopic && { defaultTopic }),
    ...(transactionalIdPrefix && { transactionalIdPrefix }),
  };
}

function readRetryTopics(settings: Settings): RetryOptions | undefined {
  // Spring Boot 3.4 moved the pauses under "backoff". To it, a multiplier or longest pause of 0 is none.
  const lookup: Lookup = (key) => {
    const [setting] = [`backoff.${key}`, key].flatMap((name) => settings.get('retrytopic', name) ?? []);
    return /^(multiplier|max-delay)$/.test(key) && Number(setting?.value) === 0 ? undefined : setting;
  };

  const enabled = lookup('enabled');
  const options = readOptions(lookup, RETRY_TOPICS, RETRY_RULES);

  return enabled && boolean(enabled) ? { ...options, topics: true } : undefined;
}
