import { KafkaError } from '../support/errors.js';
import type { MaybePromise } from '../support/async.js';
import { toOwnPromise } from '../support/callbacks.js';
import { rule } from '../support/options.js';

/** The part of the Standard Schema interface that klamm uses. Zod, Valibot and ArkType schemas implement it. */
export interface StandardSchema<Output = unknown> {
  readonly '~standard': {
    readonly validate: (
      value: unknown,
    ) => StandardSchemaResult<Output> | Promise<StandardSchemaResult<Output>>;
  };
}

type StandardSchemaResult<Output> =
  | { readonly value: Output; readonly issues?: undefined }
  | { readonly issues: readonly StandardSchemaIssue[] };

interface StandardSchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

const MAX_ISSUES_SHOWN = 5;
const MAX_ISSUE_LENGTH = 160;

export const aStandardSchema = rule('a Standard Schema, such as one from Zod', isStandardSchema);

export function isStandardSchema(candidate: unknown): candidate is StandardSchema {
  return typeof (candidate as Partial<StandardSchema> | null)?.['~standard']?.validate === 'function';
}

/** Returns the schema's output for `value`. Throws or rejects with VALIDATION_FAILED if the value is invalid. */
export function validate<Output>(schema: StandardSchema<Output>, value: unknown): MaybePromise<Output> {
  const result = toOwnPromise(schema['~standard'].validate(value));
  return result instanceof Promise ? result.then(outputOf) : outputOf(result);
}

function outputOf<Output>(result: StandardSchemaResult<Output>): Output {
  if (!result.issues) return result.value;

  const { issues } = result;
  const shown = issues.slice(0, MAX_ISSUES_SHOWN).map(describeIssue);
  if (issues.length > shown.length) shown.push(`and ${issues.length - shown.length} more`);

  throw new KafkaError('VALIDATION_FAILED', `The value does not fit its schema: ${shown.join('; ')}.`, {
    // The issues are copied, because the originals may hold the input, which would be logged with the error.
    cause: issues.map((issue) => ({ message: shorten(issue.message), path: pathOf(issue) })),
  });
}

function pathOf({ path = [] }: StandardSchemaIssue): PropertyKey[] {
  return path.map((step) => (typeof step === 'object' ? step.key : step));
}

function describeIssue(issue: StandardSchemaIssue): string {
  const where = pathOf(issue).map(String).join('.');
  return shorten(where ? `${where}: ${issue.message}` : issue.message);
}

/** Limits a message's length, because some libraries quote the whole invalid value in it. */
function shorten(text: string): string {
  return text.length > MAX_ISSUE_LENGTH ? `${text.slice(0, MAX_ISSUE_LENGTH)}…` : text;
}
