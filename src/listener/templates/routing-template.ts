import { toTopicPattern } from '../../client/consumer/subscription.js';
import type { CallOptions } from '../../client/common/options.js';
import { SendError } from '../../client/producer/errors.js';
import { copyRecord } from '../../client/producer/read-record.js';
import type { ProducerRecord, RecordMetadata } from '../../client/producer/types.js';
import { ConfigError } from '../../support/errors.js';
import { describeValue, isObject } from '../../support/options.js';

/** A template or a producer, with any key and value types and on any cluster. */
export interface RouteTarget {
  send(record: ProducerRecord<never, never>, options?: CallOptions): Promise<RecordMetadata>;
  flush(options?: CallOptions): Promise<void>;
}

/**
 * A topic pattern, and the template or producer that sends to matching topics. A string must match the whole name. A
 * RegExp matches as its `test` method does.
 */
export type Route = readonly [topicPattern: string | RegExp, target: RouteTarget];

/** Sends each record through the first route whose pattern matches its topic. Created by `app.routingTemplate()`. */
export class RoutingTemplate {
  readonly #routes: readonly { pattern: RegExp; target: RouteTarget }[];

  /** @internal */
  constructor(routes: Iterable<Route>) {
    const given: unknown[] = Symbol.iterator in Object(routes) ? [...routes] : [];

    if (given.length === 0 || !given.every(isRoute)) {
      throw new ConfigError(
        'app.routingTemplate() takes pairs of a pattern and a template, as in [[/^audit/, template]].',
      );
    }

    this.#routes = given.map(([pattern, target]) => ({ pattern: toTopicPattern(pattern), target }));
  }

  /** Sends a record through the matching route. Its key and value must suit the serdes of that route's target. */
  send(record: ProducerRecord<unknown, unknown>, options?: CallOptions): Promise<RecordMetadata> {
    const copy = copyRecord(record);
    const topic = copy?.topic;
    const route = this.#routes.find(({ pattern }) => pattern.test(topic));
    if (route) return route.target.send(copy as ProducerRecord<never, never>, options);

    const cause = new ConfigError(
      `No route matches the topic ${describeValue(topic)}. End the routes with one for /.*/.`,
    );
    return Promise.reject(new SendError(cause, 'not-written', { topic }));
  }

  /** Flushes every target. */
  async flush(options?: CallOptions): Promise<void> {
    await Promise.all(this.#routes.map(({ target }) => target.flush(options)));
  }
}

function isRoute(route: unknown): route is Route {
  const [pattern, target] = Array.isArray(route) ? (route as unknown[]) : [];
  return (
    (typeof pattern === 'string' || pattern instanceof RegExp) &&
    isObject(target) &&
    typeof target.send === 'function'
  );
}
