/** A new option fails here until the model check draws it, or `not-drawn.ts` says why it need not. */
import { Project } from 'ts-morph';
import { beforeAll, expect, test, vi } from 'vitest';
import type * as Klamm from '../../src/index.js';
import { ConsumerProcess } from './program/consumer-process.js';
import { ListenerProcess } from './program/listener-process.js';
import { World } from './program/world.js';
import { drawScenario } from './scenario/draw.js';
import { NOT_DRAWN } from './scenario/not-drawn.js';

const SEEDS = 2500;

const TYPES = [
  'ApplicationOptions',
  'ListenerOptions',
  'StreamOptions',
  'BatchOptions',
  'ParallelOptions',
  'RetryOptions',
  'BackOffOptions',
  'RetryTopicOptions',
  'CircuitBreakerOptions',
  'RateLimitOptions',
  'DeadLetterOptions',
  'SendToOptions',
  'TransactionalOptions',
  'ConsumerOptions',
  'ShareConsumerOptions',
  'ProducerOptions',
];

/** All the objects that the scenarios have given to the product, by their type. */
const { given, note } = vi.hoisted(() => {
  const given = new Map<string, object[]>();

  function note(type: string, options: unknown) {
    if (!given.has(type)) given.set(type, []);
    if (typeof options === 'object') given.get(type)!.push(options!);
  }

  return { given, note };
});

vi.mock('../../src/index.js', async (importOriginal) => {
  const klamm = await importOriginal<typeof Klamm>();

  function noteListener(type: string, options) {
    note(type, options);
    note('BatchOptions', options.batch);
    note('ParallelOptions', options.parallel);
    note('RetryOptions', options.retry);
    note('RetryTopicOptions', options.retry?.topics);
    note('BackOffOptions', options.retry?.byError?.[0][1]);
    note('CircuitBreakerOptions', options.circuitBreaker);
    note('RateLimitOptions', options.rateLimit);
    note('SendToOptions', options.sendTo);
    note('TransactionalOptions', options.transactional);
    note('ProducerOptions', options.transactional);
  }

  class KafkaApplication extends klamm.KafkaApplication {
    private readonly defaults: object;

    constructor(kafka, options) {
      super(kafka, options);
      this.defaults = options.listener ?? options.containerFactories.shared;
      note('ApplicationOptions', options);
      note('ProducerOptions', options.producer);
    }

    listen(options, handler) {
      if (options.id === 'g') noteListener('ListenerOptions', { ...this.defaults, ...options });
      return super.listen(options, handler);
    }

    stream(topics, options) {
      noteListener('StreamOptions', { ...this.defaults, ...options });
      return super.stream(topics, options);
    }
  }

  /** Its consumers are not made, as they would connect. */
  class Kafka extends klamm.Kafka {
    consumer(options): never {
      note('ConsumerOptions', options);
      throw new Error('Noted.');
    }

    shareConsumer(options): never {
      note('ShareConsumerOptions', options);
      throw new Error('Noted.');
    }
  }

  function deadLetter(options) {
    note('DeadLetterOptions', options);
    return klamm.deadLetter(options);
  }

  return { ...klamm, Kafka, KafkaApplication, deadLetter };
});

let namesOf: (type: string) => string[];

beforeAll(async () => {
  const project = new Project({ tsConfigFilePath: 'tsconfig.json', skipAddingFilesFromTsConfig: true });
  const exported = project.addSourceFileAtPath('src/index.ts').getExportedDeclarations();

  namesOf = (type) =>
    exported
      .get(type)![0]
      .getType()
      .getProperties()
      .map((property) => property.getName());

  for (let seed = 0; seed < SEEDS; seed++) {
    const world = Object.assign(new World(drawScenario(seed), false), { brokers: { servers: [{}] } });
    const process = new (world.features.isListener ? ListenerProcess : ConsumerProcess)(world, 0, 0);

    process.giveUp = () => {};
    if (!world.features.isListener) await process.start();
  }
});

/** Whether the option has had two values, of which one may be its default. */
function isVaried(type: string, name: string): boolean {
  return (
    new Set(given.get(type)!.map((options) => JSON.stringify(options[name]) ?? typeof options[name])).size > 1
  );
}

test.each(TYPES)('each option of %s is drawn, or listed with the reason why it cannot matter', (type) => {
  // The options of a listener's transactions are a producer's, and are judged there.
  const inherited = type === 'TransactionalOptions' ? namesOf('ProducerOptions') : [];
  const names = namesOf(type).filter((name) => !inherited.includes(name));

  expect(names.length).toBeGreaterThan(0);
  expect(names.filter((name) => !isVaried(type, name)).toSorted()).toEqual(
    Object.keys(NOT_DRAWN[type] ?? {}).toSorted(),
  );
});
