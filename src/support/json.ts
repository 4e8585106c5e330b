/** A copy that `JSON.stringify` takes: bigints, however deep, become decimal strings, which JSON holds exactly. */
export function withBigintsAsText(data: object): object {
  const text = JSON.stringify(data, (_name, value: unknown) =>
    typeof value === 'bigint' ? `${value}` : value,
  );
  return JSON.parse(text) as object;
}

/** Whether `JSON.rawJSON` made it, which Node has from version 21. */
export function isRawJson(value: object): boolean {
  return (JSON as { isRawJSON?: (value: unknown) => boolean }).isRawJSON?.(value) === true;
}
