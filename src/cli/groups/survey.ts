/** A look at all groups, where one that cannot be read must neither hide the others nor go unmentioned. */
import type { Admin } from '../../client/admin/admin.js';
import type { GroupDescription, GroupListing } from '../../client/admin/groups.js';
import { hasCode, KafkaError } from '../../support/errors.js';
import type { Context } from '../context.js';
import { CommandError, exitCodeOf } from '../exit.js';
import { outcomesOf } from '../outcomes.js';

export interface Survey<Result> {
  readonly results: Result[];
  readonly omissions: CommandError[];
}

export async function surveyGroups<Result>(
  admin: Admin,
  read: (group: GroupDescription) => Result[] | Promise<Result[]>,
  signal: AbortSignal,
): Promise<Survey<Result>> {
  const groupIds = (await admin.listGroups({ signal })).map(({ groupId }) => groupId);
  const described = await outcomesOf(admin.describeGroups(groupIds, { signal }));

  const outcomes = await Promise.all(
    described.map(async (group) => {
      try {
        return group instanceof KafkaError ? group : await read(group);
      } catch (error) {
        if (signal.aborted || !(error instanceof KafkaError)) throw error;
        return error;
      }
    }),
  );

  // Kafka answers "not found" both for a group that has just gone and for one of a type that klamm cannot read.
  const remaining = outcomes.some(isNotFound) ? await admin.listGroups({ signal }) : [];

  return {
    results: outcomes.flatMap((outcome) => (outcome instanceof KafkaError ? [] : outcome)),
    omissions: outcomes.flatMap((outcome, at) =>
      outcome instanceof KafkaError ? omissionOf(groupIds[at]!, outcome, remaining) : [],
    ),
  };
}

/** Shows the results, and then what is missing from them, which also sets the exit code. */
export async function showSurvey<Result>(
  { results, omissions }: Survey<Result>,
  show: (results: Result[]) => Promise<void>,
  context: Context,
): Promise<void> {
  if (omissions[0]) context.exitCode = omissions[0].exitCode;

  try {
    await show(results);
  } finally {
    for (const { message } of omissions) context.notes.say(`klamm: ${message}`);
  }
}

function omissionOf(groupId: string, error: KafkaError, remaining: readonly GroupListing[]): CommandError[] {
  const leftOut = `Group "${groupId}" is left out.`;
  if (!isNotFound(error)) return [new CommandError(`${leftOut} ${error.message}`, exitCodeOf(error))];

  return remaining
    .filter((group) => group.groupId === groupId)
    .map(({ type }) => new CommandError(`${leftOut} It is a ${type} group, and could not be described.`));
}

function isNotFound(outcome: unknown): boolean {
  return hasCode(outcome, 'GROUP_ID_NOT_FOUND');
}
