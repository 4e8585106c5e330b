import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { CONSUMER_RULES, toReadSettings } from '../../../src/client/consumer/options.js';
import { KAFKA_DEFAULTS, KAFKA_RULES } from '../../../src/client/common/options.js';
import { PRODUCER_RULES, toProducerSettings } from '../../../src/client/producer/options.js';
import { SHARE_RULES } from '../../../src/client/share/options.js';
import { DEFAULT_MAX_FILE_BYTES, LOAD_RULES } from '../../../src/config/load-config.js';
import { Kafka } from '../../../src/index.js';
import { BREAKER_RULES, toLimitSettings } from '../../../src/listener/settings/limit-settings.js';
import { RETRY_RULES } from '../../../src/listener/settings/retry-policy.js';
import { LISTENER_RULES, toListenerSettings } from '../../../src/listener/settings/listener-settings.js';
import { TEMPLATE_RULES } from '../../../src/listener/templates/template.js';

const kafka = new Kafka({ bootstrapServers: 'localhost:9092' });
const options = { groupId: 'g', topics: 't' };
const producer = toProducerSettings(kafka.cluster.settings, {});
const reading = toReadSettings('test', kafka.cluster, options);
const listener = toListenerSettings(
  { owner: 'test', options, handler() {} },
  { kafka, defaults: {}, id: 'g' },
);

/** Each option's documented default, from tables given as `page#heading`. A later table wins. */
function documented(places) {
  const rows = places.flatMap((place) => {
    const [page, heading] = place.split('#');
    const sections = readFileSync(`docs/${page || 'configuration'}.md`, 'utf8').split(/^## /m);
    const text = sections.filter((section) => section.startsWith(heading)).join('');
    return [...text.matchAll(/^\| (`.+?)\|(.*?)\|/gm)];
  });

  return new Map(
    rows.flatMap(([, names, defaults]) =>
      [...names.matchAll(/`([\w.]+)/g)].map(([, name], index) => [name, defaults.trim().split(', ')[index]]),
    ),
  );
}

function written(value) {
  if (typeof value === 'string') return `'${value}'`;
  if (value === 0x7fffffff) return 'no limit';
  if (typeof value === 'number' && value > 0 && value % 2 ** 20 === 0) return `${value / 2 ** 20} MiB`;
  return value.toLocaleString('en-US');
}

const SENDING = ['#Client', '#Producer', 'transactions#Options'];
const READING = ['#Client', '#Consumer'];

it.each([
  ['a client', KAFKA_RULES, ['#Client'], KAFKA_DEFAULTS],
  [
    'a producer',
    PRODUCER_RULES,
    SENDING,
    { ...producer, acks: producer.acks === -1 ? 'all' : producer.acks },
  ],
  ['a consumer', CONSUMER_RULES, READING, { ...reading, groupId: undefined, topics: undefined }],
  [
    'a share consumer',
    SHARE_RULES,
    [...READING, 'share-groups#The consumer'],
    { maxPollRecords: reading.maxPollRecords },
  ],
  [
    'a listener',
    LISTENER_RULES,
    [...READING, '#Listener'],
    { ...listener, id: undefined, groupId: undefined },
  ],
  ['a template', TEMPLATE_RULES, [...SENDING, 'templates#Templates'], {}],
  ['retries', RETRY_RULES, ['failures#'], {}],
  [
    'a circuit breaker',
    BREAKER_RULES,
    ['outages#'],
    toLimitSettings('', { circuitBreaker: true }, 1, 300_000).circuitBreaker,
  ],
  ['loadConfig', LOAD_RULES, ['#loadConfig'], { maxFileBytes: DEFAULT_MAX_FILE_BYTES }],
])('the docs have every option of %s, with its default', (_, rules, places, settings) => {
  const table = documented(places);
  const names = Object.keys(rules);
  const plain = names.filter((name) => ['string', 'number', 'boolean'].includes(typeof settings[name]));

  expect(names.filter((name) => !table.has(name))).toEqual([]);
  expect(plain.map((name) => [name, table.get(name).replaceAll('`', '')])).toEqual(
    plain.map((name) => [name, written(settings[name])]),
  );
});
