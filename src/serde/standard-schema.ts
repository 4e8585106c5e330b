import { KafkaError } from '../support/errors.js';
import type { MaybePromise } from '../support/async.js';
import { toOwnPromise } from '../support/callbacks.js';
import { rule } from '../support/options.js';

/** What klamm uses of a Standard Schema, which Zod, Valibot and ArkType schemas all are. */
export interface StandardSchema<Output = unknown> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Verdict<Output> | Promise<Verdict<Output>>;
  };
}

type Verdict<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

const MAX_ISSUES_SHOWN = 5;
const MAX_ISSUE_LENGTH = 160;

export const aStandardSchema = rule('a Standard Schema, such as one from Zod', isStandardSchema);

export function isStandardSchema(candidate: unknown): candidate is StandardSchema {
  return typeof (candidate as Partial<StandardSchema> | null)?.['~standard']?.validate === 'function';
}

/** Gives the schema's output, or throws what is wrong with `value`. */
export function validate<Output>(schema: StandardSchema<Output>, value: unknown): MaybePromise<Output> {
  const verdict = toOwnPromise(schema['~standard'].validate(value));
  return verdict instanceof Promise ? verdict.then(outputOf) : outputOf(verdict);
}

function outputOf<Output>(verdict: Verdict<Output>): Output {
  if (!verdict.issues) return verdict.value;

  const { issues } = verdict;
  const shown = issues.slice(0, MAX_ISSUES_SHOWN).map(describeIssue);
  if (issues.length > shown.length) shown.push(`and ${issues.length - shown.length} more`);

  throw new KafkaError('VALIDATION_FAILED', `The value does not fit its schema: ${shown.join('; ')}.`, {
    // The libraries' own issues hold the input, which would then be printed with the error.
    cause: issues.map((issue) => ({ message: shorten(issue.message), path: pathOf(issue) })),
  });
}

function pathOf({ path = [] }: Issue): PropertyKey[] {
  return path.map((step) => (typeof step === 'object' ? step.key : step));
}

function describeIssue(issue: Issue): string {
  const where = pathOf(issue).map(String).join('.');
  return shorten(where ? `${where}: ${issue.message}` : issue.message);
}

/** Some libraries quote the whole of what they refused. */
function shorten(text: string): string {
  return text.length > MAX_ISSUE_LENGTH ? `${text.slice(0, MAX_ISSUE_LENGTH)}…` : text;
}
