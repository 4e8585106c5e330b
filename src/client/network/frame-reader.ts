const SIZE_BYTES = 4;
const ID_BYTES = 4;
const SCRATCH_BYTES = 16 * 1024;

/** Receives frames from a `FrameReader`. Either method may throw, which stops the reading. */
export interface FrameSink {
  /** Throws if a frame with this header must not be read. `correlationId` is undefined if it has not arrived yet. */
  checkHeader(size: number, correlationId: number | undefined): void;
  /** `frame` excludes the size prefix. The reader does not reuse it, so the sink may keep it. */
  receive(frame: Buffer): void;
}

/**
 * Splits a byte stream into size-prefixed frames. The socket reads into `nextBuffer()` and then calls `onBytesRead()`.
 * A large response thus goes from the kernel straight into the buffer that its records will be views of.
 */
export class FrameReader {
  private readonly scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  /** The frame that is being read, once its size is known. */
  private frame: Buffer | undefined;
  /** How many bytes have been read into `frame`, or into `scratch` if there is no frame. */
  private length = 0;

  constructor(private readonly sink: FrameSink) {}

  nextBuffer(): Buffer {
    const target = this.frame ?? this.scratch;
    return this.length === 0 ? target : target.subarray(this.length);
  }

  onBytesRead(bytes: number): void {
    this.length += bytes;

    const { frame } = this;
    if (!frame) return this.splitScratch();
    if (this.length < frame.length) return;

    this.frame = undefined;
    this.length = 0;
    this.sink.receive(frame);
  }

  private splitScratch(): void {
    const { scratch, length: end } = this;
    let position = 0;
    this.length = 0;

    while (end - position >= SIZE_BYTES) {
      const size = scratch.readUInt32BE(position);
      const start = position + SIZE_BYTES;
      this.sink.checkHeader(size, end - start >= ID_BYTES ? scratch.readInt32BE(start) : undefined);

      const frame = Buffer.allocUnsafe(size);
      const copied = scratch.copy(frame, 0, start, Math.min(start + size, end));

      if (copied < size) {
        this.frame = frame;
        this.length = copied;
        return;
      }

      position = start + size;
      this.sink.receive(frame);
    }

    this.length = scratch.copy(scratch, 0, position, end);
  }
}
