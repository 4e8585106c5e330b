import { KafkaError } from '../support/errors.js';
import { ERROR_TABLE, type ErrorTrait } from './error-table.js';

export type ErrorName = keyof typeof ERROR_TABLE;

/** The error table's entry for one error code. */
export interface ErrorInfo {
  readonly name: string;
  readonly traits: readonly ErrorTrait[];
  /** A clause that says what went wrong. */
  readonly problem: string;
  /** Sentences that say what to change, if the user can fix the error. */
  readonly advice?: string;
}

const rows = Object.entries(ERROR_TABLE);

/** The entry for every code that is newer than this client. */
const UNKNOWN_CODE = { name: 'UNKNOWN_ERROR_CODE', traits: ['unexplained'] } as const;

const infoByCode = new Map<number, ErrorInfo>(
  rows.map(([name, [errorCode, traits, problem, advice]]) => [errorCode, { name, traits, problem, advice }]),
);

const traitsByName = new Map<string, readonly ErrorTrait[]>(
  [...infoByCode.values(), UNKNOWN_CODE].map(({ name, traits }) => [name, traits]),
);

/** The number of each error, by Kafka's name for it. */
export const ErrorCode = Object.fromEntries(rows.map(([name, [errorCode]]) => [name, errorCode])) as {
  readonly [Name in ErrorName]: (typeof ERROR_TABLE)[Name][0];
};

export function errorInfoOf(errorCode: number): ErrorInfo {
  return (
    infoByCode.get(errorCode) ?? {
      ...UNKNOWN_CODE,
      problem: `the broker answered with error ${errorCode}, which is newer than this client`,
      advice: `Look up error ${errorCode} in the protocol guide of the broker's version, or upgrade klamm.`,
    }
  );
}

/**
 * Whether the error table gives an error this trait. `error` is a numeric code, or a `KafkaError` with Kafka's name.
 */
export function hasTrait(error: unknown, trait: ErrorTrait): boolean {
  if (typeof error === 'number') return errorInfoOf(error).traits.includes(trait);
  return error instanceof KafkaError && !!traitsByName.get(error.code)?.includes(trait);
}
