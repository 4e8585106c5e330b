import { ProtocolError } from '../../support/errors.js';
import { corrupt, VarintReader } from './varint.js';

/** A record takes at least its length, attributes, two deltas, two lengths and a header count. */
const MIN_RECORD_BYTES = 7;

/** Validates all records of a batch before any is delivered, so that decoding them cannot fail halfway. */
export function checkRecords(body: Buffer, count: number, lastDelta: number, maxElements: number): void {
  if (count < 0 || count * MIN_RECORD_BYTES > body.length)
    throw corrupt(`The batch cannot hold ${count} records.`);
  if (count > maxElements) throw tooManyElements(maxElements);

  const reader = new VarintReader(body, 0);
  let previousDelta = -1;
  let elements = count;

  for (let index = 0; index < count; index++) {
    const end = reader.varint() + reader.position;

    // Skip the attributes and the timestamp delta.
    reader.position++;
    reader.varint();

    const offsetDelta = reader.varint();
    if (offsetDelta <= previousDelta || offsetDelta > lastDelta)
      throw corrupt(`Record ${index} has an offset out of order, or outside its batch.`);
    previousDelta = offsetDelta;

    // Skip the key and the value.
    reader.skipBytes();
    reader.skipBytes();

    elements += skipHeaders(reader);
    if (elements > maxElements) throw tooManyElements(maxElements);
    if (reader.position !== end) throw corrupt(`Record ${index} of the batch does not end where it says.`);
  }

  if (reader.position !== body.length) throw corrupt(`The batch has bytes beyond its ${count} records.`);
}

/** Returns the number of headers. */
function skipHeaders(reader: VarintReader): number {
  const count = reader.varint();
  if (count < 0) throw corrupt('A record has a negative number of headers.');

  for (let index = 0; index < count; index++) {
    if (reader.skipBytes() < 0) throw corrupt('A header has no name.');
    reader.skipBytes();
  }

  return count;
}

function tooManyElements(maxElements: number): ProtocolError {
  return new ProtocolError(
    'TOO_MANY_ELEMENTS',
    `The batch holds more than ${maxElements} records and headers. Raise maxBatchElements if that is expected.`,
  );
}
