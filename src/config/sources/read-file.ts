import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { ConfigError, messageOf } from '../../support/errors.js';

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
};

/** Reads a file of at most `maxBytes`. It is streamed, because a pipe or a device has no size to check first. */
export async function readBytes(path: string, maxBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];

  try {
    for await (const chunk of createReadStream(path, { end: maxBytes })) chunks.push(chunk as Buffer);
  } catch (cause) {
    const reason = REASONS[(cause as NodeJS.ErrnoException).code ?? ''] ?? messageOf(cause);
    throw new ConfigError(`Cannot read ${path}: ${reason}.`, { cause });
  }

  const bytes = Buffer.concat(chunks);
  if (bytes.length <= maxBytes) return bytes;

  throw new ConfigError(
    `${path} has more than ${maxBytes} bytes. If it is the right file, raise maxFileBytes.`,
  );
}

/** Decodes a file saved as UTF-8, UTF-16 or Latin-1, and normalizes its line endings to `\n`. */
export function decodeText(path: string, bytes: Buffer): string {
  // A byte-order mark can also occur in the middle, where one file was appended to another.
  const text = decode(bytes).replace(/^\uFEFF+/gm, '');

  if (text.includes('\0')) throw new ConfigError(`${path} is not text in UTF-8, UTF-16 or Latin-1.`);
  return text.replace(/\r+\n?/g, '\n').replace(/\cZ$/, '');
}

function decode(bytes: Buffer): string {
  const [first, second] = bytes;

  // Without a byte-order mark, UTF-16 is recognized by the zero byte in its first character.
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return bytes.toString('utf16le');

  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) {
    return Buffer.from(bytes.subarray(0, bytes.length & ~1))
      .swap16()
      .toString('utf16le');
  }

  if (isUtf8(bytes)) return bytes.toString();

  // Each line is decoded separately, so that an old comment in Latin-1 does not corrupt a password in UTF-8.
  return bytes.toString('latin1').replace(/[^\r\n]+/g, (line) => {
    const raw = Buffer.from(line, 'latin1');
    return isUtf8(raw) ? raw.toString() : line;
  });
}
