/// <reference types="node" preserve="true" />
export { Kafka } from './client/kafka.js';
export type { AddressMapper, AdvertisedBroker, CallOptions, ClientOptions } from './client/common/options.js';
export type { CloseOptions, KafkaOptions } from './client/common/options.js';
export type { TopicPartition, TopicPartitionOffset } from './client/common/topic-partition.js';
export type { Logger } from './support/log.js';
export { onDiagnostic } from './support/channels.js';
export type { DiagnosticEvents, RecordReference } from './support/diagnostic-events.js';

export type { Address } from './client/network/address.js';
export type { SaslOptions } from './client/network/sasl/index.js';
export type { SaslExchange, SaslMechanism } from './client/network/sasl/mechanism.js';
export type { TokenProvider } from './client/network/sasl/oauthbearer.js';
export type { ScramMechanism } from './client/network/sasl/scram.js';
export type { TlsOptions } from './client/network/tls.js';

export type { AddressCheck, DiagnosedFault, DiagnoseOptions } from './client/diagnosis/report.js';
export type { Diagnosis, DiagnosisStep } from './client/diagnosis/report.js';

export type { ProducerOptions } from './client/producer/options.js';
export type { Producer } from './client/producer/producer.js';
export type { Transaction, TransactionOptions } from './client/producer/transaction.js';
export type {
  Partitioner,
  PartitionerContext,
  ProducerRecord,
  RecordMetadata,
} from './client/producer/types.js';
export type { CompressionType } from './protocol/records/compression/index.js';

export type { IsolationLevel } from './client/cluster/list-offsets.js';
export type { PartitionFilter } from './client/consumer/partition-values.js';
export type { Consumer } from './client/consumer/consumer.js';
export type { SeekTarget } from './client/consumer/assignment.js';
export type { ConsumerOptions, DataLoss, ReadOptions } from './client/consumer/options.js';
export type { ConsumerHealth } from './client/common/health.js';
export type { PartitionSelection } from './client/consumer/partition-selection.js';
export type { StartOffset } from './client/consumer/start-offset.js';
export type { AssignablePartition, Assignor, AssignorContext } from './client/group/assignors/index.js';
export type { AssignorName, GroupMember } from './client/group/assignors/index.js';
export type { CommittedOffset, OffsetToCommit } from './client/group/types.js';
export { RecordHeaders, type HeadersInit, type HeaderValue } from './protocol/records/headers.js';
export type { ConsumerRecord, TimestampType } from './protocol/records/record.js';

export { AcknowledgementError, type OffsetRange } from './client/share/acknowledgements.js';
export type { ShareRecord } from './client/share/share-record.js';
export type { ShareConsumerOptions } from './client/share/options.js';
export type { ShareConsumer } from './client/share/share-consumer.js';
export type { ShareCommitResult } from './client/share/share-feed.js';

export * from './client/admin/index.js';
export * from './listener/index.js';

export * from './serde/index.js';

export { loadConfig } from './config/load-config.js';
export type { LoadConfigOptions, LoadedConfig, UnsupportedKey } from './config/types.js';

export { ConfigError, ConnectionError, KafkaError, ProtocolError, TimeoutError } from './support/errors.js';
export { AdvertisedListenerError } from './client/cluster/advertised-listener-check.js';
export { DeserializationError, UnreadableRecordError } from './client/consumer/errors.js';
export { AuthenticationError } from './client/network/errors.js';
export { SendAllError, SendError, TransactionError } from './client/producer/errors.js';
export type { SendFailure, SendOutcome } from './client/producer/errors.js';
export { BrokerError } from './protocol/broker-error.js';
