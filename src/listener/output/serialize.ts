import { isRetriable, KafkaError, messageOf } from '../../support/errors.js';
import type { Payload } from '../../protocol/records/batch-writer.js';
import { isBytes } from '../../protocol/records/headers.js';
import { json } from '../../serde/json/json.js';
import { bytes, string } from '../../serde/primitives.js';
import type { Deserializer, SerdeContext, Serializer } from '../../serde/serde.js';
import { SnapshotSerializer } from '../../serde/snapshot-serializer.js';
import type { MaybePromise } from '../../support/async.js';
import { typeOf } from '../../support/options.js';
import { InfrastructureError } from '../errors/errors.js';

const asJson = json();

/** Sends strings and bytes unchanged, and anything else as JSON. */
const rawOrJson: Serializer<unknown> = {
  serialize: (value, context) =>
    typeof value === 'string' || isBytes(value) ? value : asJson.serialize(value, context),
};

/**
 * Returns the serializer for results when none is configured: the serde that the listener reads with, if it can
 * serialize and is not `string` or `bytes`.
 */
export function defaultSerializerFor(read: Deserializer<unknown> | undefined): Serializer<unknown> {
  const canWrite = read !== undefined && read !== string && read !== bytes && 'serialize' in read;
  return canWrite ? (read as Serializer<unknown>) : rawOrJson;
}

/**
 * Serializes a key or value of an output. Bytes are copied, because the output may be sent much later and the
 * application could change them meanwhile.
 */
export function serialize(
  serializer: Serializer<unknown>,
  data: unknown,
  context: SerdeContext,
): MaybePromise<Payload> {
  if (data === null) return null;

  const fail = (cause: unknown): never => {
    const message = `Could not serialize the ${context.isKey ? 'key' : 'value'} for ${context.topic}: ${messageOf(cause)}`;
    const error = new KafkaError('SERIALIZATION_FAILED', message, { cause });

    throw isRetriable(cause) ? new InfrastructureError(error) : error;
  };

  try {
    const payload = SnapshotSerializer.of(serializer).run(data, context);
    return payload instanceof Promise ? payload.then(copy).catch(fail) : copy(payload);
  } catch (cause) {
    return fail(cause);
  }
}

function copy(payload: unknown): Payload {
  if (isBytes(payload)) return Buffer.from(payload);
  if (payload === null || typeof payload === 'string') return payload;

  throw new Error(`the serde must give a string, bytes or null, but gave ${typeOf(payload)}.`);
}
