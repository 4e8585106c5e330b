export { KafkaApplication, type ApplicationHealth, type ApplicationOptions } from './application.js';
export type { ContainerGroup, ListenerContainer, ListenerHealth, ListenerState } from './container.js';
export type { BatchContext, BatchHandler, Interceptor, ListenerContext } from './context.js';
export type { MemberControls, PartitionRecords, RecordHandler } from './context.js';
export { DltHandler, KafkaHandler, KafkaListener, RetryableTopic, SendTo } from './decorators/decorators.js';
export type { HandlerSelector } from './decorators/handler-router.js';
export type { ListenerEvent, ListenerEventType } from './events.js';
export { deadLetter, type DeadLetter, type DeadLetterOptions } from './failure/dead-letter.js';
export { BatchRecordError } from './failure/errors.js';
export { replayDeadLetters, type ReplayOptions } from './failure/replay.js';
export type { RetryOptions, RetryTopicOptions } from './failure/retry-policy.js';
export type { AckMode, BatchOptions, ContainerFactory, ErrorHandler, FailureContext } from './options.js';
export type { ListenerDefaults, ListenerOptions, Ordering, ParallelOptions } from './options.js';
export type { ProducerDefaults, Recoverer, TransactionalOptions } from './options.js';
export { ReplyError } from './replies/headers.js';
export type {
  ReplyingTemplate,
  ReplyingTemplateOptions,
  RequestOptions,
} from './replies/replying-template.js';
export type { SendToOptions, SendToTopic } from './replies/send-to.js';
export type { StreamRecord } from './streams/pipeline.js';
export type { StreamOptions } from './streams/source.js';
export type { KeyValue, SinkOptions, Stream } from './streams/stream.js';
export type { TemplateRecord } from './templates/outlet.js';
export type { Route, RoutingTemplate } from './templates/routing-template.js';
export type { Template, TemplateOptions, TemplateTransaction } from './templates/template.js';
