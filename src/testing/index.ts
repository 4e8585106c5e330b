/// <reference types="node" preserve="true" />
export { EmbeddedKafka } from './embedded-kafka.js';
export type { ApiName, BrokerErrorName, Coordinated, Fault, FaultOptions } from './fault.js';
export type {
  AdvertiseContext,
  BrokerAddress,
  BrokerProperties,
  EmbeddedEngine,
  EmbeddedKafkaOptions,
  EmbeddedListener,
  EmbeddedSasl,
  EmbeddedTls,
  EmbeddedTopic,
} from './options.js';

export { waitForAssignment } from './helpers/wait-for-assignment.js';
export { type CatchUpOptions, waitForCatchUp } from './helpers/wait-for-catch-up.js';
export { TopicReader, type TopicReaderOptions } from './helpers/topic-reader.js';
export type { WaitOptions } from './helpers/polling.js';
