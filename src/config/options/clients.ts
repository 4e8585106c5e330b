/** Builds the options of producers, consumers, listeners and templates from the settings. */
import { CONSUMER_RULES, READ_RULES } from '../../client/consumer/options.js';
import { CLIENT_RULES, type ClientOptions } from '../../client/common/options.js';
import { PRODUCER_RULES } from '../../client/producer/options.js';
import type { RetryOptions } from '../../listener/options/retry-options.js';
import { RETRY_RULES } from '../../listener/settings/retry-policy.js';
import { DEFAULTS_RULES } from '../../listener/settings/listener-settings.js';
import type { ClientRole, ConfigSection } from '../settings/keys.js';
import type { SettingLookup, ConfigSettings } from '../settings/settings.js';
import type { LoadedConfig } from '../types.js';
import { readSerdes, type SerdeSettings } from './serdes.js';
import {
  CLIENT_PARSERS,
  COMMIT_PARSERS,
  LISTENER_PARSERS,
  PRODUCER_PARSERS,
  READ_PARSERS,
  RETRY_TOPIC_PARSERS,
} from './option-parsers.js';
import { boolean, readOptions } from './value-parsers.js';

type ClientConfigs = Omit<LoadedConfig, 'kafka' | 'unsupported'>;

export function readClients(settings: ConfigSettings, serdes: Omit<SerdeSettings, 'lookup'>): ClientConfigs {
  const lookupIn =
    (section: ConfigSection): SettingLookup =>
    (key) =>
      settings.get(section, key);

  const producer = {
    ...ownClientOptions(settings, 'producer'),
    ...readOptions(lookupIn('producer'), PRODUCER_PARSERS, PRODUCER_RULES),
    ...readSerdes({ ...serdes, lookup: lookupIn('producer') }, 'serializer'),
  } as ClientConfigs['producer'];

  const reading = {
    ...ownClientOptions(settings, 'consumer'),
    ...readOptions(lookupIn('consumer'), READ_PARSERS, READ_RULES),
    ...readSerdes({ ...serdes, lookup: lookupIn('consumer') }, 'deserializer'),
  };

  const retry = readRetryTopics(settings);

  return {
    producer,
    consumer: {
      ...reading,
      ...readOptions(lookupIn('consumer'), COMMIT_PARSERS, CONSUMER_RULES),
    } as ClientConfigs['consumer'],
    listener: {
      ...reading,
      ...readOptions(lookupIn('listener'), LISTENER_PARSERS, DEFAULTS_RULES),
      ...(retry && { retry }),
    },
    template: readTemplate(settings, producer),
  };
}

/** Reads the client options set in this role's own section. Those of the common section go to `new Kafka()`. */
function ownClientOptions(settings: ConfigSettings, role: ClientRole): ClientOptions {
  const lookup: SettingLookup = (key) => {
    const setting = settings.get(role, key);
    return setting?.section === role ? setting : undefined;
  };

  return readOptions(lookup, CLIENT_PARSERS, CLIENT_RULES);
}

function readTemplate(
  settings: ConfigSettings,
  producer: ClientConfigs['producer'],
): ClientConfigs['template'] {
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

function readRetryTopics(settings: ConfigSettings): RetryOptions | undefined {
  // Spring Boot 3.4 moved the delay keys under "backoff", so both places are read. As in Spring, a multiplier or
  // max-delay of 0 means that it is not set.
  const lookup: SettingLookup = (key) => {
    const [setting] = [`backoff.${key}`, key].flatMap((name) => settings.get('retrytopic', name) ?? []);
    return /^(multiplier|max-delay)$/.test(key) && Number(setting?.value) === 0 ? undefined : setting;
  };

  const enabled = lookup('enabled');
  const options = readOptions(lookup, RETRY_TOPIC_PARSERS, RETRY_RULES);

  return enabled && boolean(enabled) ? { ...options, topics: true } : undefined;
}
