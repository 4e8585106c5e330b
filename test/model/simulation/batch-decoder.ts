/** Reads an uncompressed record batch without the product's code. */
const FIRST_RECORD = 61;
const RECORD_COUNT = 57;

export interface DecodedRecord {
  readonly key: string | null;
  readonly value: string | null;
  readonly headers: Record<string, string | null>;
}

export function decodeBatch(bytes: Buffer): DecodedRecord[] {
  let at = FIRST_RECORD;

  function varint(): number {
    let zigzag = 0;

    for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 0x80) {
      byte = bytes[at++]!;
      zigzag += (byte & 0x7f) * scale;
    }

    return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
  }

  function text(): string | null {
    const length = varint();
    return length < 0 ? null : bytes.toString('latin1', at, (at += length));
  }

  return Array.from({ length: bytes.readInt32BE(RECORD_COUNT) }, () => {
    // The length, the attributes (always 0), and the deltas of the timestamp and the offset.
    for (let field = 0; field < 4; field++) varint();

    const [key, value] = [text(), text()];
    const headers = Object.fromEntries(Array.from({ length: varint() }, () => [text(), text()]));

    return { key, value, headers };
  });
}
