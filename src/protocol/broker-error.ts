import { KafkaError } from '../support/errors.js';
import { ErrorCode, errorInfoOf } from './error-codes.js';

/** A broker returned an error. `code` is Kafka's name for it, such as `NOT_LEADER_OR_FOLLOWER`. */
export class BrokerError extends KafkaError {
  override name = 'BrokerError';

  /** The numeric error code that the broker sent. */
  readonly errorCode: number;

  /** `action` completes "Could not …", as in `join group "billing"`. */
  constructor(errorCode: number, action: string, brokerMessage?: string | null) {
    const { name, traits, problem, advice } = errorInfoOf(errorCode);

    // A broker's message may be empty instead of null, and usually ends with a full stop.
    const reason = brokerMessage?.trim().replace(/\.$/, '') || problem;
    const summary = `Could not ${action}: ${reason} (${name}).`;

    super(name, advice ? `${summary} ${advice}` : summary, { retriable: traits.includes('retriable') });
    this.errorCode = errorCode;
  }
}

/**
 * Builds a retriable error for a code that normally is not, where it reflects only one broker's temporary state.
 *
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
