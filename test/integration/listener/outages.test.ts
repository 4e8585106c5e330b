import { expect, test } from 'vitest';
import { deadLetter } from '../../../src/index.js';
import { createTopic } from '../../support/kafka.js';
import { eventsOf, stage } from '../../support/listeners.js';
import { until } from '../../support/wait.js';
import { shareStage } from './share-stage.js';

const KINDS = {
  'key-ordered': { parallel: { max: 10, ordering: 'key' } },
  transactional: { transactional: true },
  share: { parallel: { max: 10 } },
};

test.for(Object.keys(KINDS))(
  'a %s listener rides out an outage, and dead-letters only a record that hangs',
  async (kind) => {
    const { kafka, app, send, options, topic } = await (kind === 'share' ? shareStage : stage)({
      partitions: 3,
    });
    const [handled, letters] = [new Set(), []];
    const changes = eventsOf(app, 'circuitBreaker');
    let failedProbes = 0;

    const limits = { circuitBreaker: true, callTimeoutMs: 300, rateLimit: { max: 100, perMs: 100 } };
    const failures = { retry: { attempts: 2, delayMs: 10 }, recover: deadLetter() };

    app.listen({ ...options, ...KINDS[kind], ...limits, ...failures }, async (value) => {
      if (failedProbes < 5) {
        if (changes.length > 0) failedProbes++;
        throw new Error('The database is down.');
      }

      if (value === '0') await new Promise(() => {});
      handled.add(value);
    });

    await kafka.admin.createTopics([{ name: `${topic}-dlt`, partitions: 1 }]);
    app.listen({ id: `${options.id}-letters`, topics: `${topic}-dlt` }, (value, { record }) => {
      letters.push([value, record.headers.getString('kafka_dlt-exception-message')]);
    });

    await send(
      Array.from({ length: 30 }, (_, index) => ({
        key: String(index),
        value: String(index),
        partition: index % 3,
      })),
    );
    await app.start();
    await until(() => handled.size === 29 && letters.length > 0);

    expect(letters).toEqual([['0', expect.stringContaining('timed out')]]);
    expect(changes.map(({ state }) => state)).toEqual(['open', 'closed']);
  },
);

test('results that are too large for their transaction are recovered, and do not open the breaker', async () => {
  const { kafka, app, send, options, untilCommitted } = await stage();
  const out = await createTopic(kafka);
  const recovered = [];

  const failures = { retry: { attempts: 1 }, recover: ({ offset }) => void recovered.push(offset) };
  const results = { transactional: { maxRequestSize: 2000 }, sendTo: out };

  app.listen({ ...options, ...failures, ...results, circuitBreaker: { failureThreshold: 2 } }, (size) =>
    'x'.repeat(Number(size)),
  );

  await send([3000, 3000, 3000, 1]);
  await app.start();
  await untilCommitted(4);

  expect(recovered).toEqual([0n, 1n, 2n]);
});
