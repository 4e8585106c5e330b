/** Faster alternatives to Buffer's methods, whose fixed cost per call matters when it is paid for each record. */

/** Below this length, a JavaScript loop is faster than a call into Node's encoder. */
const SHORT_TEXT = 32;

/** Makes a Buffer over existing memory at half the cost of `subarray`. */
export const BufferView = (Reflect.get(Buffer, Symbol.species) ?? Buffer) as new (
  memory: ArrayBufferLike,
  start: number,
  length: number,
) => Buffer;

export function viewOf(source: Buffer, start: number, length: number): Buffer {
  return new BufferView(source.buffer, source.byteOffset + start, length);
}

export function isShortAscii(text: string): boolean {
  if (typeof text !== 'string' || text.length >= SHORT_TEXT) return false;

  for (let index = 0; index < text.length; index++) if (text.charCodeAt(index) > 0x7f) return false;
  return true;
}

export function utf8Length(text: string): number {
  return isShortAscii(text) ? text.length : Buffer.byteLength(text);
}

/** `length` is the text's size in UTF-8 bytes. */
export function writeUtf8(buffer: Buffer, start: number, text: string, length: number): void {
  if (length >= SHORT_TEXT || length !== text.length) buffer.write(text, start, length);
  else for (let index = 0; index < length; index++) buffer[start + index] = text.charCodeAt(index);
}
