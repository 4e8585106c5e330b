/** Distinguishes an unavailable schema registry, which is retriable, from an error that one record causes. */
import { KafkaError, messageOf } from '../../support/errors.js';
import { isObject } from '../../support/options.js';

/** The HTTP statuses other than 5xx that count as an outage: authentication, timeout and rate limiting. */
const OUTAGE_STATUSES: readonly unknown[] = [401, 403, 407, 408, 429];

const NETWORK_CODE =
  /^(?:ECONN[A-Z]+|ETIMEDOUT|EPIPE|E(?:HOST|NET)(?:UNREACH|DOWN)|ENOTFOUND|EAI_AGAIN|UND_ERR_\w+)$/;

/**
 * Outages that the library reports only in an error's message: a failure to get an OAuth token, and a network or server
 * error inside a data contract's rule.
 */
const OUTAGE_MESSAGE =
  /^Failed to get token from server|^rule \S+ failed: (?:connect E[A-Z]+|read ECONNRESET|getaddrinfo |socket hang up|timeout of \d+ms|Failed to get token|Unknown error: Request failed with status code (?:5|40[1378]|429)|.*; Error code: (?:5\d\d|40[13]|429)\d*$)/;

const MAX_CAUSES = 5;

/** Returns a retriable error if `thrown` is an outage, which would fail any record. Otherwise returns `thrown`. */
export function toRegistryError(thrown: unknown): unknown {
  const outage = findOutage(thrown);
  if (!outage) return thrown;

  const { code, status } = outage;
  const reason = messageOf(thrown).replace(/\.$/, '');
  const advice =
    status === 401 || status === 403 ? "Check the client's credentials and rights." : 'Check that it is up.';

  return new KafkaError(
    'SCHEMA_REGISTRY_UNAVAILABLE',
    `Could not use the schema registry: ${reason}. ${advice}`,
    {
      retriable: true,
      // The original error is not the cause, because it holds the HTTP request with its Authorization header.
      cause: Object.assign(new Error(reason), { code, status }),
    },
  );
}

function findOutage(thrown: unknown): Record<string, unknown> | undefined {
  for (let error = thrown, depth = 0; isObject(error) && depth < MAX_CAUSES; error = error.cause, depth++) {
    if (isOutage(error)) return error;
  }

  return undefined;
}

function isOutage({ status, code, name, message, isAxiosError }: Record<string, unknown>): boolean {
  if (typeof status === 'number' && status >= 400) return status >= 500 || OUTAGE_STATUSES.includes(status);

  // The library wraps every error response in its own error, so a bare Axios error means that no response arrived.
  return (
    isAxiosError === true ||
    name === 'TimeoutError' ||
    (typeof code === 'string' && NETWORK_CODE.test(code)) ||
    (typeof message === 'string' && OUTAGE_MESSAGE.test(message))
  );
}
