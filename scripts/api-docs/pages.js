/**
 * The pages of the API reference, in the order of its index. An export goes to the page with the longest `sources`
 * prefix that matches the path of its file under src/.
 */
export const PAGES = [
  {
    name: 'client',
    summary: 'The `Kafka` client, its connection and security options, records, errors and diagnostics.',
    sources: [''],
  },
  {
    name: 'listeners',
    summary: '`KafkaApplication`, listener options, handler contexts, decorators, retries and dead letters.',
    sources: ['listener/'],
  },
  {
    name: 'templates',
    summary: 'Templates, request-reply and pipelines.',
    sources: ['listener/templates/', 'listener/replies/', 'listener/streams/'],
  },
  { name: 'producer', summary: 'Producers and transactions.', sources: ['client/producer/'] },
  {
    name: 'consumer',
    summary: 'Consumers, partition assignors and share consumers.',
    sources: ['client/consumer/', 'client/group/', 'client/share/'],
  },
  { name: 'admin', summary: 'The admin client, `kafka.admin`.', sources: ['client/admin/'] },
  { name: 'serdes', summary: 'Serializers and deserializers.', sources: ['serde/'] },
  { name: 'config', summary: "`loadConfig`, which reads Java's and Spring's files.", sources: ['config/'] },
  { name: 'testing', summary: 'The exports of `klamm/testing`.', sources: ['testing/'] },
  { name: 'opentelemetry', summary: 'The exports of `klamm/opentelemetry`.', sources: ['opentelemetry/'] },
];

/** The page for the types that no entry point exports. */
export const HELPER_TYPES = {
  name: 'helper-types',
  summary: 'Types that appear in the signatures on the other pages, but that you cannot import.',
};

export function pageFor(path) {
  const matchLength = ({ sources }) =>
    Math.max(-1, ...sources.filter((prefix) => path.startsWith(prefix)).map(({ length }) => length));

  return PAGES.reduce((best, page) => (matchLength(page) > matchLength(best) ? page : best));
}
