/** The Java class names that correspond to JavaScript values, as Spring writes them in headers. */

export const JAVA_OBJECT = 'java.lang.Object';
export const JAVA_STRING = 'java.lang.String';
export const JAVA_LONG = 'java.lang.Long';
export const JAVA_MAP = 'java.util.LinkedHashMap';

export function fitsLong(value: bigint): boolean {
  return BigInt.asIntN(64, value) === value;
}

export function overflowsFloat(value: number): boolean {
  return Number.isFinite(value) && !Number.isFinite(Math.fround(value));
}

/** Returns the Java class that can hold a string, boolean, number or bigint without loss. */
export function scalarClassOf(value: unknown): string | undefined {
  switch (typeof value) {
    case 'string':
      return JAVA_STRING;
    case 'boolean':
      return 'java.lang.Boolean';
    case 'bigint':
      return fitsLong(value) ? JAVA_LONG : 'java.math.BigInteger';
    case 'number':
      if ((value | 0) === value) return 'java.lang.Integer';
      return Number.isSafeInteger(value) ? JAVA_LONG : 'java.lang.Double';
    default:
      return undefined;
  }
}

export function collectionClassOf(value: unknown): string | undefined {
  if (Array.isArray(value)) return 'java.util.ArrayList';
  if (value instanceof Set) return 'java.util.LinkedHashSet';
  return value instanceof Map ? JAVA_MAP : undefined;
}

/** Returns the element class of a Java array class: `com.acme.Cat` for `[Lcom.acme.Cat;`. */
export function elementClassOf(className: string): string | undefined {
  return className.startsWith('[L') && className.endsWith(';') ? className.slice(2, -1) : undefined;
}
