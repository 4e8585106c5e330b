const CHUNK_BYTES = 512;

/** A buffer of at least this size becomes a chunk of its own, and is not copied. */
const NO_COPY_FROM_BYTES = 2048;

/** Writes the protocol's primitives into a list of chunks, which the socket can send with one vectored write. */
export class Writer {
  private readonly chunks: Buffer[] = [];
  private finishedBytes = 0;
  private buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  private start = 0;
  private position = 0;

  get length(): number {
    return this.finishedBytes + this.position - this.start;
  }

  int8(value: number): void {
    this.reserve(1);
    this.position = this.buffer.writeInt8(value, this.position);
  }

  int16(value: number): void {
    this.reserve(2);
    this.position = this.buffer.writeInt16BE(value, this.position);
  }

  int32(value: number): void {
    this.reserve(4);
    this.position = this.buffer.writeInt32BE(value, this.position);
  }

  int64(value: bigint): void {
    this.reserve(8);
    this.position = this.buffer.writeBigInt64BE(value, this.position);
  }

  unsignedVarint(value: number): void {
    this.reserve(5);

    for (; value > 0x7f; value >>>= 7) this.buffer[this.position++] = (value & 0x7f) | 0x80;
    this.buffer[this.position++] = value;
  }

  /** Writes exactly `length` bytes, which must be what `value` encodes to. */
  text(value: string, length: number, encoding: 'utf8' | 'base64url' = 'utf8'): void {
    this.reserve(length);

    const written = this.buffer.write(value, this.position, length, encoding);
    if (written !== length) throw new RangeError(`"${value}" is not ${length} bytes of ${encoding}`);
    this.position += length;
  }

  bytes(value: Buffer): void {
    if (value.length >= NO_COPY_FROM_BYTES) {
      this.endChunk();
      this.addChunk(value);
      return;
    }

    this.reserve(value.length);
    this.buffer.set(value, this.position);
    this.position += value.length;
  }

  toChunks(): Buffer[] {
    this.endChunk();
    return this.chunks;
  }

  toBuffer(): Buffer {
    const chunks = this.toChunks();
    return chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks);
  }

  private reserve(length: number): void {
    if (this.position + length <= this.buffer.length) return;

    this.endChunk();
    this.buffer = Buffer.allocUnsafe(Math.max(length, Math.min(this.buffer.length * 2, 65_536)));
    this.start = this.position = 0;
  }

  private endChunk(): void {
    if (this.position > this.start) this.addChunk(this.buffer.subarray(this.start, this.position));
    this.start = this.position;
  }

  private addChunk(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.finishedBytes += chunk.length;
  }
}
