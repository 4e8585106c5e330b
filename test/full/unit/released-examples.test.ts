/** On the memory engine. test/full/released-examples.test.ts runs them on Apache Kafka. */
import { beforeAll } from 'vitest';
import { EmbeddedKafka } from '../../../src/testing/index.js';
import { describeReleasedExamples } from '../../support/release-examples.js';

let cluster: EmbeddedKafka;

beforeAll(async () => {
  cluster = await EmbeddedKafka.start();
  return () => cluster.stop();
});

describeReleasedExamples(() => cluster.bootstrapServers);
