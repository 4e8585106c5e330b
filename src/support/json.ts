/**
 * Returns a copy that `JSON.stringify` accepts: bigints at any depth become decimal strings, which lose no precision.
 */
export function withBigintsAsText(data: object): object {
  const text = JSON.stringify(data, (_name, value: unknown) =>
    typeof value === 'bigint' ? `${value}` : value,
  );
  return JSON.parse(text) as object;
}

/** Whether the value was made by `JSON.rawJSON`, which exists from Node 21. */
export function isRawJson(value: object): boolean {
  return (JSON as { isRawJSON?: (value: unknown) => boolean }).isRawJSON?.(value) === true;
}
