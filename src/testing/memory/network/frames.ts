const SIZE_BYTES = 4;

/** Splits the bytes from a client into frames, and strips the size prefix of each. */
export class IncomingFrames {
  private chunks: Buffer[] = [];
  private length = 0;

  constructor(private readonly maxBytes: number) {}

  add(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.length += chunk.length;
  }

  /** Returns the next frame, or undefined if it is incomplete. Throws if its size is above the limit. */
  next(): Buffer | undefined {
    if (this.length < SIZE_BYTES) return undefined;

    const size = (this.chunks[0]!.length < SIZE_BYTES ? this.join() : this.chunks[0]!).readUInt32BE();
    if (size > this.maxBytes) throw new Error(`a request of ${size} bytes is above socket.request.max.bytes`);

    const end = SIZE_BYTES + size;
    if (this.length < end) return undefined;

    const all = this.join();
    this.chunks = all.length > end ? [all.subarray(end)] : [];
    this.length -= end;
    return all.subarray(SIZE_BYTES, end);
  }

  private join(): Buffer {
    if (this.chunks.length > 1) this.chunks = [Buffer.concat(this.chunks)];
    return this.chunks[0]!;
  }
}

export function toFrame(content: Buffer): Buffer[] {
  const size = Buffer.alloc(SIZE_BYTES);

  size.writeInt32BE(content.length);
  return [size, content];
}
