/** Tells a schema registry that cannot serve from a record that it refuses. */
import { KafkaError, messageOf } from '../support/errors.js';
import { isObject } from '../support/options.js';

/** Besides 5xx: a refused login, a timeout, and too many requests. */
const OUTAGE_STATUSES: readonly unknown[] = [401, 403, 407, 408, 429];

const NETWORK_CODE =
  /^(?:ECONN[A-Z]+|ETIMEDOUT|EPIPE|E(?:HOST|NET)(?:UNREACH|DOWN)|ENOTFOUND|EAI_AGAIN|UND_ERR_\w+)$/;

/** The library gives these as text alone: a failure to get an OAuth token, and one inside a data contract's rule. */
const OUTAGE_MESSAGE =
  /^Failed to get token from server|^rule \S+ failed: (?:connect E[A-Z]+|read ECONNRESET|getaddrinfo |socket hang up|timeout of \d+ms|Failed to get token|Unknown error: Request failed with status code (?:5|40[1378]|429)|.*; Error code: (?:5\d\d|40[13]|429)\d*$)/;

const MAX_CAUSES = 5;

/** Gives a retriable error if `thrown` would have hit any record, and else `thrown` itself. */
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
      // The HTTP client's own error holds the request, with its Authorization header.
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

  // The library turns each error response into an error of its own, so one of Axios means that no response came.
  return (
    isAxiosError === true ||
    name === 'TimeoutError' ||
    (typeof code === 'string' && NETWORK_CODE.test(code)) ||
    (typeof message === 'string' && OUTAGE_MESSAGE.test(message))
  );
}
