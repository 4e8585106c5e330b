import type { RetryOptions } from '../options/retry-options.js';
import type { ListenerOptions } from '../options/listener-options.js';
import type { SendToOptions, SendToTopic } from '../options/send-to.js';
import type { HandlerSelector } from './handler-router.js';
import { createDecorator, type KafkaMethodDecorator, type KafkaMethodOrClassDecorator } from './metadata.js';

/**
 * Declares a listener, for `app.register`. On a method, that method is the handler. On a class, each record goes
 * to one of its `@KafkaHandler` methods. It may be repeated, and subclasses inherit it.
 */
export function KafkaListener<Key = string, Value = string, Instance = never>(
  options: ListenerOptions<Key, Value> | ((instance: Instance) => ListenerOptions<Key, Value>),
): KafkaMethodOrClassDecorator {
  return createDecorator({ kind: 'KafkaListener', argument: options });
}

/** Has a method of a class-level listener take the payloads that `selector` picks. */
export function KafkaHandler(selector: HandlerSelector): KafkaMethodDecorator {
  return createDecorator({ kind: 'KafkaHandler', argument: selector });
}

/** Gives the listeners of this method or class retry topics. It stands for `retry: { topics: true, ...options }`. */
export function RetryableTopic(options: RetryOptions = {}): KafkaMethodOrClassDecorator {
  return createDecorator({ kind: 'RetryableTopic', argument: options });
}

/** Has a method take the dead letters of its class's listeners that have retry topics. */
export function DltHandler(): KafkaMethodDecorator {
  return createDecorator({ kind: 'DltHandler', argument: undefined });
}

/** Sends what this method returns, or on a class what any of its handlers does. By default it replies to the request. */
export function SendTo(destination: SendToTopic | SendToOptions = true): KafkaMethodOrClassDecorator {
  return createDecorator({ kind: 'SendTo', argument: destination });
}
