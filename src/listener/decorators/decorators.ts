import type { AnyRetryOptions } from '../options/retry-options.js';
import type { ListenerOptions } from '../options/listener-options.js';
import type { SendToOptions, SendToTopic } from '../options/send-to.js';
import type { HandlerSelector } from './handler-router.js';
import { createDecorator, type KafkaMethodDecorator, type KafkaMethodOrClassDecorator } from './metadata.js';

/**
 * Declares a listener, which `app.register()` then registers. On a method, that method is the handler. On a class, each
 * record is routed to one of its `@KafkaHandler` methods. The decorator may be repeated, and subclasses inherit it.
 *
 * @example
 * ```ts
 * class Billing {
 *   @KafkaListener({ id: 'billing', topics: 'orders', value: serdes.json<Order>() })
 *   async onOrder(order: Order | null) {
 *     await bill(order);
 *   }
 * }
 *
 * app.register(new Billing());
 * ```
 */
export function KafkaListener<
  Key = string,
  Value = string,
  Instance = never,
  Errors extends readonly unknown[] = readonly unknown[],
>(
  options:
    | ListenerOptions<Key, Value, AnyRetryOptions<Errors>>
    | ((instance: Instance) => ListenerOptions<Key, Value, AnyRetryOptions<Errors>>),
): KafkaMethodOrClassDecorator {
  return createDecorator({ kind: 'KafkaListener', argument: options });
}

/**
 * In a class with `@KafkaListener`, marks the method that handles the payloads which match `selector`.
 *
 * @example
 * ```ts
 * @KafkaListener({ id: 'pets', topics: 'pets', value: serdes.json({ types: { cat: Cat } }) })
 * class Pets {
 *   @KafkaHandler(Cat)
 *   onCat(cat: Cat) {
 *     console.log(cat.purrs);
 *   }
 *
 *   @KafkaHandler({ isDefault: true })
 *   onOther(value: unknown) {
 *     console.log(value);
 *   }
 * }
 *
 * app.register(new Pets());
 * ```
 */
export function KafkaHandler(selector: HandlerSelector): KafkaMethodDecorator {
  return createDecorator({ kind: 'KafkaHandler', argument: selector });
}

/**
 * Enables retry topics for the listeners of this method or class. It is short for
 * `retry: { topics: true, ...options }`.
 *
 * @example
 * ```ts
 * class Billing {
 *   @RetryableTopic({ attempts: 4, delayMs: 1000, multiplier: 2 })
 *   @KafkaListener({ id: 'billing', topics: 'orders' })
 *   async onOrder(order: string | null) {
 *     await bill(order);
 *   }
 * }
 *
 * app.register(new Billing());
 * ```
 */
export function RetryableTopic<Errors extends readonly unknown[] = readonly unknown[]>(
  options: AnyRetryOptions<Errors> = {},
): KafkaMethodOrClassDecorator {
  return createDecorator({ kind: 'RetryableTopic', argument: options });
}

/**
 * Marks the method that handles dead letters, for those listeners of its class that have retry topics.
 *
 * @example
 * ```ts
 * class Billing {
 *   @RetryableTopic()
 *   @KafkaListener({ id: 'billing', topics: 'orders' })
 *   async onOrder(order: string | null) {
 *     await bill(order);
 *   }
 *
 *   @DltHandler()
 *   onDeadLetter(order: string | null) {
 *     console.error('Could not bill', order);
 *   }
 * }
 *
 * app.register(new Billing());
 * ```
 */
export function DltHandler(): KafkaMethodDecorator {
  return createDecorator({ kind: 'DltHandler', argument: undefined });
}

/**
 * Sends the method's return value to a topic. On a class, it applies to every `@KafkaHandler` method. Without a
 * destination, the value is sent to the reply topic that the request names.
 *
 * @example
 * ```ts
 * class Quotes {
 *   @SendTo('quotes')
 *   @KafkaListener({ id: 'quoting', topics: 'baskets' })
 *   onBasket(basket: string | null) {
 *     return quote(basket);
 *   }
 * }
 *
 * app.register(new Quotes());
 * ```
 */
export function SendTo(destination: SendToTopic | SendToOptions = true): KafkaMethodOrClassDecorator {
  return createDecorator({ kind: 'SendTo', argument: destination });
}
