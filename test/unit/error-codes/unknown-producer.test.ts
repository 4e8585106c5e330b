import { describe, expect, it } from 'vitest';
import { failureOf } from '../../support/network.js';
import { stage, topic } from './write-stage.js';

describe.each([
  ['EndTxn', {}],
  ['EndTxn', { EndTxn: 4 }],
  ['AddPartitionsToTxn', { EndTxn: 4 }],
])('after UNKNOWN_PRODUCER_ID from %s, with the versions %j', (api, maxApiVersions) => {
  it('a producer takes a new epoch, and its next transaction commits', async () => {
    const { cluster, kafka, proxy, written } = await stage({ maxApiVersions });
    const producer = kafka.producer({ transactionalId: 'payments' });
    const commit = (value) => producer.transaction((tx) => tx.send({ topic, value }));
    await commit('a');

    // The coordinator refuses the producer until it has asked for an epoch.
    const faults = [...new Set([api, 'EndTxn'])].map((refused) =>
      cluster.failNext(refused, 'UNKNOWN_PRODUCER_ID', { times: Infinity }),
    );
    void proxy.onNext('InitProducerId', () => faults.forEach((fault) => fault.cancel()));

    expect(await failureOf(commit('b'))).toMatchObject({
      code: 'UNKNOWN_PRODUCER_ID',
      outcome: 'aborted',
      retriable: true,
    });

    await commit('c');
    expect(await written()).toEqual(['a', 'c']);
  });
});
