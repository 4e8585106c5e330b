/** Takes the corpus apart into what each decoder reads. */
import { CompletedFetch } from '../../src/client/consumer/completed-fetch.js';
import { DescribeGroups, Fetch, ShareFetch } from '../../src/protocol/apis/index.js';
import { decodeResponse } from '../../src/protocol/frames.js';
import type { Api, ResponseOf } from '../../src/protocol/schema/index.js';
import type { Captured } from './corpus.js';

export async function samplesOf(corpus: readonly Captured[]) {
  const responsesOf = <A extends Api>(wanted: A): ResponseOf<A>[] =>
    corpus.flatMap(({ api, version, frame }) =>
      api === wanted ? [decodeResponse(wanted, version, frame)] : [],
    );

  const fetched = responsesOf(Fetch)
    .flatMap(({ responses }) => responses.flatMap(({ partitions }) => partitions))
    .flatMap(({ records, abortedTransactions }) =>
      records?.length ? [{ bytes: records, aborted: abortedTransactions ?? [] }] : [],
    );

  const shared = responsesOf(ShareFetch)
    .flatMap(({ responses }) => responses.flatMap(({ partitions }) => partitions))
    .flatMap(({ records, acquiredRecords }) =>
      records.length > 0 ? [{ bytes: records, ranges: acquiredRecords }] : [],
    );

  const members = responsesOf(DescribeGroups).flatMap(({ groups }) =>
    groups.flatMap((group) => group.members),
  );
  const batches = fetched.flatMap(({ bytes }) => new CompletedFetch(bytes, []).batches);
  const records = await Promise.all(batches.map(async (batch) => batch.records('orders', 0, Infinity)));

  return { corpus, fetched, shared, members, batches, records: records.flat() };
}

export type Samples = Awaited<ReturnType<typeof samplesOf>>;
