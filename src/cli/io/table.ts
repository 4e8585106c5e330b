export type Cell = string | number | bigint | null | undefined;

const GAP = '  ';

/**
 * Formats rows as aligned columns. An empty cell is printed as a dash, so that `awk` sees the same columns in every
 * row.
 */
export function formatTable(rows: readonly (readonly Cell[])[], escape: (text: string) => string): string[] {
  const texts = rows.map((row) => row.map((cell) => escape(String(cell ?? '')) || '-'));
  const widths: number[] = [];

  for (const row of texts) row.forEach((text, at) => (widths[at] = Math.max(widths[at] ?? 0, text.length)));

  return texts.map((row) =>
    row.map((text, at) => (at === row.length - 1 ? text : text.padEnd(widths[at]!))).join(GAP),
  );
}
