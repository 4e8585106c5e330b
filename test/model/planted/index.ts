/** The product with a planted fault, to show that the check finds one: a listener takes a failed call for a success. */
import { KafkaApplication } from '../../../src/listener/index.js';

export * from '../../../src/index.ts';

const listen = Reflect.get(KafkaApplication.prototype, 'listen');

KafkaApplication.prototype.listen = function (options, handler) {
  return listen.call(this, options, (value, context) =>
    (async () => handler(value, context))().catch(() => {}),
  );
};
