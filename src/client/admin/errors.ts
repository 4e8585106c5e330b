import { KafkaError } from '../../support/errors.js';

/** Some items of an admin call failed. Its `code` is that of the first failure. */
export class AdminError<Result = unknown> extends KafkaError {
  override name = 'AdminError';

  /** Each item's result or error, in the order given. */
  readonly results: readonly (Result | KafkaError)[];

  /** @internal */
  constructor(results: readonly (Result | KafkaError)[]) {
    const errors = results.filter((result) => result instanceof KafkaError);
    const first = errors[0]!;
    const count = results.length > 1 ? `${errors.length} of ${results.length} items failed. ` : '';

    super(first.code, count + first.message, {
      retriable: errors.every((error) => error.retriable),
      cause: first,
    });
    this.results = results;
  }
}
