import type { Allocator } from '../../protocol/records/batch-writer.js';

const SMALLEST_CLASS = 8;
const LARGEST_CLASS = 20;
const MAX_FREE_BYTES = 8 * 1024 * 1024;

/**
 * Tracks the memory that batches hold against `bufferMemory`, and reuses their buffers, because allocating a buffer
 * costs more than writing the records into it. Buffers come in size classes, which are powers of two.
 */
export class BufferPool implements Allocator {
  used = 0;

  /** Free buffers, indexed by size class (the base-2 logarithm of their size). */
  private readonly freeLists: Buffer[][] = [];
  private freeBytes = 0;

  constructor(private readonly limit: number) {}

  /** Buffer sizes are rounded up, so the last record that is accepted may exceed the limit by up to one batch. */
  hasRoomFor(bytes: number): boolean {
    return this.used + bytes <= this.limit;
  }

  allocate(minBytes: number): Buffer {
    const sizeClass = classOf(minBytes);
    const reused = this.freeLists[sizeClass]?.pop();
    const buffer = reused ?? Buffer.allocUnsafeSlow(roundUp(minBytes, sizeClass));

    if (reused) this.freeBytes -= reused.length;
    this.used += buffer.length;
    return buffer;
  }

  release(buffer: Buffer): void {
    const sizeClass = classOf(buffer.length);
    this.used -= buffer.length;

    if (sizeClass > LARGEST_CLASS) return;
    if (this.freeBytes + buffer.length > Math.min(MAX_FREE_BYTES, this.limit - this.used)) return;

    (this.freeLists[sizeClass] ??= []).push(buffer);
    this.freeBytes += buffer.length;
  }
}

/**
 * Rounds up to the size class, or for large buffers to a step that wastes at most a quarter. Without any spare room, a
 * batch would be copied for each record.
 */
function roundUp(bytes: number, sizeClass: number): number {
  const step = 2 ** (sizeClass > LARGEST_CLASS ? sizeClass - 3 : sizeClass);
  return Math.ceil(bytes / step) * step;
}

function classOf(bytes: number): number {
  return Math.max(SMALLEST_CLASS, 32 - Math.clz32(bytes - 1));
}
