export { KafkaApplication, type ApplicationHealth } from './application.js';
export type { ApplicationOptions } from './application-options.js';
export type {
  ContainerGroup,
  ListenerContainer,
  ListenerHealth,
  ListenerState,
} from './container/container.js';
export type { BatchContext, BatchHandler, Interceptor, ListenerContext } from './callbacks/context.js';
export type { MemberControls, PartitionRecords, RecordHandler } from './callbacks/context.js';
export { DltHandler, KafkaHandler, KafkaListener, RetryableTopic, SendTo } from './decorators/decorators.js';
export type { HandlerSelector } from './decorators/handler-router.js';
export type { ListenerEvent, ListenerEventType } from './callbacks/events.js';
export type { CircuitBreakerOptions, RateLimitOptions } from './options/call-limit-options.js';
export { deadLetter, type DeadLetter, type DeadLetterOptions } from './options/dead-letter.js';
export { BatchRecordError } from './errors/errors.js';
export { replayDeadLetters, type ReplayOptions } from './failure/replay.js';
export type { BackOffOptions, RetryOptions, RetryTopicOptions } from './options/retry-options.js';
export type {
  AckMode,
  BatchOptions,
  ContainerFactory,
  ErrorHandler,
  FailureContext,
} from './options/listener-options.js';
export type {
  ListenerDefaults,
  ListenerOptions,
  Ordering,
  ParallelOptions,
} from './options/listener-options.js';
export type { ProducerDefaults, Recoverer, TransactionalOptions } from './options/listener-options.js';
export { ReplyError } from './replies/reply-headers.js';
export type {
  ReplyingTemplate,
  ReplyingTemplateOptions,
  RequestOptions,
} from './replies/replying-template.js';
export type { SendToOptions, SendToTopic } from './options/send-to.js';
export type { StreamRecord } from './streams/pipeline.js';
export type { StreamOptions } from './streams/open-stream.js';
export type { KeyValue, SinkOptions, Stream } from './streams/stream.js';
export type { TemplateRecord } from './templates/template-operations.js';
export type { Route, RoutingTemplate } from './templates/routing-template.js';
export type { Template, TemplateOptions, TemplateTransaction } from './templates/template.js';
