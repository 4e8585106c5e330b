import { KafkaError } from '../support/errors.js';
import { ErrorCode, factsOf } from './error-codes.js';

/** A broker answered with an error. `code` is Kafka's name for it. */
export class BrokerError extends KafkaError {
  override name = 'BrokerError';

  /** The number that the broker sent. */
  readonly errorCode: number;

  /** `action` completes "Could not …", as in `join group "billing"`. */
  constructor(errorCode: number, action: string, brokerMessage?: string | null) {
    const { name, traits, problem, advice } = factsOf(errorCode);

    // Brokers send an empty message as often as none, and end most others with a full stop.
    const reason = brokerMessage?.trim().replace(/\.$/, '') || problem;
    const summary = `Could not ${action}: ${reason} (${name}).`;

    super(name, advice ? `${summary} ${advice}` : summary, { retriable: traits.includes('retriable') });
    this.errorCode = errorCode;
  }
}

/**
 * For a code that is final elsewhere, but here tells only of one broker's state at one moment.
 * @internal
 */
export function retriableBrokerError(
  errorCode: number,
  action: string,
  brokerMessage?: string | null,
): BrokerError {
  return Object.assign(new BrokerError(errorCode, action, brokerMessage), { retriable: true });
}

export function throwIfError(errorCode: number, action: string, brokerMessage?: string | null): void {
  if (errorCode !== ErrorCode.NONE) throw new BrokerError(errorCode, action, brokerMessage);
}
