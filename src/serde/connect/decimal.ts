/**
 * Converts between decimal text and Connect's Decimal type, which is an unscaled integer in two's complement whose
 * scale is in the schema.
 */

const MAX_DIGITS = 2000;

export function decimalFromBytes(bytes: Buffer, scale: number): string | undefined {
  if (bytes.length === 0 || bytes.length > MAX_DIGITS) return undefined;
  return format(BigInt.asIntN(bytes.length * 8, BigInt(`0x${bytes.toString('hex')}`)), scale);
}

/**
 * Formats a number with exactly `scale` decimals. Returns undefined if the text is not a number or would be rounded.
 */
export function decimalFromText(text: string, scale: number): string | undefined {
  const unscaled = unscale(text, scale);
  return unscaled === undefined ? undefined : format(unscaled, scale);
}

export function decimalToBytes(text: string, scale: number): Buffer | undefined {
  const unscaled = unscale(text, scale);
  if (unscaled === undefined) return undefined;

  const magnitude = unscaled < 0n ? ~unscaled : unscaled;
  const size = Math.floor(magnitude.toString(2).length / 8) + 1;
  const hex = BigInt.asUintN(size * 8, unscaled).toString(16);

  return Buffer.from(hex.padStart(size * 2, '0'), 'hex');
}

function unscale(text: string, scale: number): bigint | undefined {
  const parts = text.length > MAX_DIGITS ? null : /^(-?\d+)(?:\.(\d+))?(?:e([+-]?\d{1,4}))?$/i.exec(text);
  if (!parts) return undefined;

  const [, whole = '', fraction = '', exponent = '0'] = parts;
  const digits = BigInt(whole + fraction);
  const shift = scale + Number(exponent) - fraction.length;
  const factor = 10n ** BigInt(Math.abs(shift));

  if (shift >= 0) return digits * factor;
  return digits % factor === 0n ? digits / factor : undefined;
}

function format(unscaled: bigint, scale: number): string {
  if (scale <= 0) return String(unscaled * 10n ** BigInt(-scale));

  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}
