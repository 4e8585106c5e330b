/**
 * Runs a query on every group in the cluster. A group that cannot be read is reported as an error, and does not prevent
 * the others from being shown.
 */
import type { Admin } from '../../client/admin/admin.js';
import type { GroupDescription, GroupListing } from '../../client/admin/groups.js';
import { hasCode, KafkaError } from '../../support/errors.js';
import type { CommandContext } from '../io/context.js';
import { CommandError, exitCodeOf } from '../io/exit.js';
import { itemResultsOf } from '../cluster/partial-results.js';

export interface GroupResults<Result> {
  readonly results: Result[];
  readonly errors: CommandError[];
}

export async function queryAllGroups<Result>(
  admin: Admin,
  read: (group: GroupDescription) => Result[] | Promise<Result[]>,
  signal: AbortSignal,
): Promise<GroupResults<Result>> {
  const groupIds = (await admin.listGroups({ signal })).map(({ groupId }) => groupId);
  const described = await itemResultsOf(admin.describeGroups(groupIds, { signal }));

  const items = await Promise.all(
    described.map(async (group) => {
      try {
        return group instanceof KafkaError ? group : await read(group);
      } catch (error) {
        if (signal.aborted || !(error instanceof KafkaError)) throw error;
        return error;
      }
    }),
  );

  // GROUP_ID_NOT_FOUND means either that the group was just deleted, or that klamm cannot describe its type. Listing
  // the groups again tells which, and only the second case is reported.
  const remaining = items.some(isNotFound) ? await admin.listGroups({ signal }) : [];

  return {
    results: items.flatMap((item) => (item instanceof KafkaError ? [] : item)),
    errors: items.flatMap((item, at) =>
      item instanceof KafkaError ? toGroupErrors(groupIds[at]!, item, remaining) : [],
    ),
  };
}

/** Prints the results, then an error for each group that is missing from them. The first error sets the exit code. */
export async function showGroupResults<Result>(
  { results, errors }: GroupResults<Result>,
  show: (results: Result[]) => Promise<void>,
  context: CommandContext,
): Promise<void> {
  if (errors[0]) context.exitCode = errors[0].exitCode;

  try {
    await show(results);
  } finally {
    for (const { message } of errors) context.stderr.print(`klamm: ${message}`);
  }
}

function toGroupErrors(
  groupId: string,
  error: KafkaError,
  remaining: readonly GroupListing[],
): CommandError[] {
  const leftOut = `Group "${groupId}" is left out.`;
  if (!isNotFound(error)) return [new CommandError(`${leftOut} ${error.message}`, exitCodeOf(error))];

  return remaining
    .filter((group) => group.groupId === groupId)
    .map(({ type }) => new CommandError(`${leftOut} It is a ${type} group, and could not be described.`));
}

function isNotFound(item: unknown): boolean {
  return hasCode(item, 'GROUP_ID_NOT_FOUND');
}
