import { oneOf, type Rule } from '../../support/options.js';

/** The protocol's numeric code for each member of a string union. */
export type Codes<Name extends string> = Readonly<Record<Exclude<Name, 'unknown'>, number>>;

/** Returns `'unknown'` for a code that is newer than this client. */
export function nameOf<Name extends string>(codes: Record<Name, number>, code: number): Name | 'unknown' {
  return (Object.keys(codes) as Name[]).find((name) => codes[name] === code) ?? 'unknown';
}

export function aKeyOf(codes: Record<string, number>): Rule {
  return oneOf(...Object.keys(codes));
}
