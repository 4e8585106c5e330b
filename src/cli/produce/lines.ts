/** Splits the input of `klamm produce` into lines of bytes. */
import { UsageError } from '../io/exit.js';

const LF = 0x0a;
const CR = 0x0d;

const UTF8_BOM = Buffer.from([0xef, 0xbb, 0xbf]);
const UTF16_BOMS = new Map([
  [0xfffe, 'utf-16le'],
  [0xfeff, 'utf-16be'],
]);

export interface LineOptions {
  /**
   * `'text'` splits at line feeds, and removes a byte-order mark and trailing carriage returns. `'raw'` splits at line
   * feeds and changes nothing. `'whole'` treats all input as one line.
   */
  readonly mode: 'text' | 'raw' | 'whole';
  /** A line is rejected as soon as it exceeds this size, so that it is never buffered whole. */
  readonly maxBytes: number;
}

/**
 * Yields the lines that each chunk of input completes. The message of a `UsageError` that it throws is printed after
 * "Line 3 ", with the number of the first line that was not yielded.
 */
export async function* readLines(
  input: AsyncIterable<Buffer>,
  { mode, maxBytes }: LineOptions,
): AsyncGenerator<Buffer[]> {
  let parts: Buffer[] = [];
  let size = 0;

  const finish = (): Buffer => {
    const line = parts.length === 1 ? parts[0]! : Buffer.concat(parts);
    [parts, size] = [[], 0];
    return mode === 'text' && line.at(-1) === CR ? line.subarray(0, -1) : line;
  };

  for await (const chunk of mode === 'text' ? withoutByteOrderMark(input) : input) {
    const lines: Buffer[] = [];

    for (let start = 0; start < chunk.length;) {
      const lineFeed = mode === 'whole' ? -1 : chunk.indexOf(LF, start);
      const end = lineFeed < 0 ? chunk.length : lineFeed;

      parts.push(chunk.subarray(start, end));
      size += end - start;
      start = end + 1;

      if (size > maxBytes) break;
      if (lineFeed >= 0) lines.push(finish());
    }

    if (lines.length > 0) yield lines;
    if (size > maxBytes) {
      throw new UsageError(
        "is too long for one record. Raise --max-request-size, and the topic's max.message.bytes.",
      );
    }
  }

  if (size > 0 || mode === 'whole') yield [finish()];
}

/** Removes a byte-order mark. If it marks UTF-16, which PowerShell's `>` writes, converts the input to UTF-8. */
async function* withoutByteOrderMark(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let head: Buffer | undefined = Buffer.alloc(0);
  let decoder: InstanceType<typeof TextDecoder> | undefined;

  for await (let chunk of input) {
    if (head) {
      chunk = head = Buffer.concat([head, chunk]);
      if (head.length < UTF8_BOM.length && !head.includes(LF)) continue;

      const encoding = head.length > 1 ? UTF16_BOMS.get(head.readUInt16BE()) : undefined;
      if (encoding) decoder = new TextDecoder(encoding, { fatal: true });
      if (UTF8_BOM.equals(head.subarray(0, UTF8_BOM.length))) chunk = head.subarray(UTF8_BOM.length);
      head = undefined;
    }

    yield decoder ? transcode(decoder, chunk) : chunk;
  }

  if (decoder) yield transcode(decoder);
  else if (head && !(head.length === 2 && UTF16_BOMS.has(head.readUInt16BE()))) yield head;
}

function transcode(decoder: InstanceType<typeof TextDecoder>, chunk?: Buffer): Buffer {
  try {
    return Buffer.from(decoder.decode(chunk, { stream: chunk !== undefined }));
  } catch {
    throw new UsageError(
      'or one soon after it is not UTF-16, as the start of the input claims. For bytes use --raw.',
    );
  }
}
