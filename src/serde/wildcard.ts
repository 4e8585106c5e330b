/**
 * Matches Spring's simple patterns, in which `*` stands for any text. It avoids a regular expression, because the text
 * comes from a record and could be crafted to cause slow backtracking.
 */
export function matchesWildcard(pattern: string, text: string): boolean {
  const [first = '', ...middle] = pattern.split('*');
  const last = middle.pop();

  if (last === undefined) return text === pattern;
  if (!text.startsWith(first)) return false;

  let position = first.length;

  for (const part of middle) {
    const found = text.indexOf(part, position);
    if (found < 0) return false;
    position = found + part.length;
  }

  return text.length - last.length >= position && text.endsWith(last);
}
