import { ConfigError } from '../../support/errors.js';
import { CreateAcls, DeleteAcls, DescribeAcls } from '../../protocol/apis/index.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import type { RequestOf } from '../../protocol/schema/index.js';
import { checkOptions, oneOf, required, rule, type Rules } from '../../support/options.js';
import type { Connection } from '../network/connection.js';
import type { VersionBounds } from '../network/versions.js';
import { aName } from '../common/options.js';
import { checkItems } from './checks.js';
import { aKeyOf, nameOf, type Codes } from './codes.js';
import type { AdminContext, AdminOptions } from './context.js';
import { errorOf, sendByKey, throwIfFailed, unwrap } from './item-results.js';

/** What an ACL protects. `'user'` needs Kafka 3.3. */
export type AclResourceType =
  'topic' | 'group' | 'cluster' | 'transactional-id' | 'delegation-token' | 'user';

/** What an ACL allows or denies. */
export type AclOperation =
  | 'all'
  | 'read'
  | 'write'
  | 'create'
  | 'delete'
  | 'alter'
  | 'describe'
  | 'cluster-action'
  | 'describe-configs'
  | 'alter-configs'
  | 'idempotent-write'
  | 'create-tokens'
  | 'describe-tokens'
  | 'two-phase-commit';

/** An ACL to create. */
export interface NewAcl {
  /** Such as `'User:alice'`, or `'User:*'` for everyone. */
  readonly principal: string;
  /** What to allow or deny. */
  readonly operation: AclOperation;
  /** The type of resource to protect. */
  readonly resourceType: AclResourceType;
  /** `'*'` is every resource of the type. The cluster needs no name. */
  readonly resourceName?: string;
  /** Whether `resourceName` is an exact name (`'literal'`, the default) or a prefix. */
  readonly patternType?: 'literal' | 'prefixed';
  /** The default is `'allow'`. A deny takes precedence over any allow. */
  readonly permission?: 'allow' | 'deny';
  /** The client's IP address. The default, `'*'`, is any. */
  readonly host?: string;
}

/** An ACL as the cluster stores it. A value that is newer than this client is reported as `'unknown'`. */
export interface Acl {
  /** The principal that it applies to, such as `'User:alice'`. */
  readonly principal: string;
  /** The operation that it allows or denies. */
  readonly operation: AclOperation | 'unknown';
  /** The type of resource that it protects. */
  readonly resourceType: AclResourceType | 'unknown';
  /** A name, a prefix, or `'*'` for all. */
  readonly resourceName: string;
  /** How `resourceName` is matched. */
  readonly patternType: 'literal' | 'prefixed' | 'unknown';
  /** A deny takes precedence over any allow. */
  readonly permission: 'allow' | 'deny' | 'unknown';
  /** The client IP address that it applies to, or `'*'`. */
  readonly host: string;
}

/** Selects the ACLs that have all of these values. An omitted property matches anything. */
export interface AclFilter extends Partial<Omit<Acl, 'patternType'>> {
  /** `'match'` selects each ACL that applies to `resourceName`: by that name, by a prefix or by `'*'`. */
  readonly patternType?: Acl['patternType'] | 'match';
}

const ANY = 1;
const CLUSTER_NAME = 'kafka-cluster';

const RESOURCE_TYPES: Codes<AclResourceType> = {
  topic: 2,
  group: 3,
  cluster: 4,
  'transactional-id': 5,
  'delegation-token': 6,
  user: 7,
};

const OPERATIONS: Codes<AclOperation> = {
  all: 2,
  read: 3,
  write: 4,
  create: 5,
  delete: 6,
  alter: 7,
  describe: 8,
  'cluster-action': 9,
  'describe-configs': 10,
  'alter-configs': 11,
  'idempotent-write': 12,
  'create-tokens': 13,
  'describe-tokens': 14,
  'two-phase-commit': 15,
};

const PATTERN_TYPES = { literal: 3, prefixed: 4 };
const FILTER_PATTERN_TYPES = { ...PATTERN_TYPES, match: 2 };
const PERMISSIONS = { deny: 2, allow: 3 };

const FILTER_RULES: Rules<AclFilter> = {
  principal: rule(
    "a type and a name, such as 'User:alice'",
    (value) => aName.accepts(value) && /^[^:]+:./.test(value as string),
  ),
  operation: aKeyOf(OPERATIONS),
  resourceType: aKeyOf(RESOURCE_TYPES),
  resourceName: aName,
  patternType: aKeyOf(FILTER_PATTERN_TYPES),
  permission: aKeyOf(PERMISSIONS),
  host: aName,
};

const NEW_ACL_RULES: Rules<NewAcl> = {
  ...FILTER_RULES,
  principal: required(FILTER_RULES.principal),
  operation: required(FILTER_RULES.operation),
  resourceType: required(FILTER_RULES.resourceType),
  patternType: oneOf('literal', 'prefixed'),
};

export async function createAcls(
  context: AdminContext,
  acls: readonly NewAcl[],
  options: AdminOptions,
): Promise<Acl[]> {
  checkItems('createAcls()', acls, NEW_ACL_RULES);
  const completeAcls = acls.map(withAclDefaults);
  const call = context.begin('createAcls()', 'create ACLs', options);

  const itemResults = await call.settleEach(completeAcls, (pending) =>
    sendByKey(pending, boundsOf, async (group, bounds) => {
      const creations = group.map((acl) => ({
        resourceType: RESOURCE_TYPES[acl.resourceType],
        resourceName: acl.resourceName,
        resourcePatternType: PATTERN_TYPES[acl.patternType],
        principal: acl.principal,
        host: acl.host,
        operation: OPERATIONS[acl.operation],
        permissionType: PERMISSIONS[acl.permission],
      }));

      const { results } = await (await call.controller()).send(CreateAcls, { creations }, bounds);
      return group.map((acl, at) => errorOf(results[at], `create the ACL ${describe(acl)}`) ?? acl);
    }),
  );

  await call.waitUntilVisible(itemResults, async (created, connection) =>
    (await presenceOf(connection, created)).every((isThere) => isThere),
  );

  return unwrap(itemResults);
}

export async function listAcls(
  context: AdminContext,
  filter: AclFilter,
  options: AdminOptions,
): Promise<Acl[]> {
  checkOptions('the filter of listAcls()', filter, FILTER_RULES);
  const call = context.begin('listAcls()', 'list ACLs', options);

  return call.retry(async () => findAcls(await call.anyBroker(), filter));
}

export async function deleteAcls(
  context: AdminContext,
  filters: readonly AclFilter[],
  options: AdminOptions,
): Promise<Acl[][]> {
  checkItems('deleteAcls()', filters, FILTER_RULES);
  for (const filter of filters) checkDeleteFilter(filter);
  const call = context.begin('deleteAcls()', 'delete ACLs', options);

  const itemResults = await call.settleEach(filters, (pending) =>
    sendByKey(pending, boundsOf, async (group, bounds) => {
      const connection = await call.controller();
      const { filterResults } = await connection.send(
        DeleteAcls,
        { filters: group.map(toWireFilter) },
        bounds,
      );

      return group.map((filter, at) => {
        const matches = filterResults[at]?.matchingAcls ?? [];
        const result = matches.find(({ errorCode }) => errorCode !== ErrorCode.NONE) ?? filterResults[at];

        return errorOf(result, `delete the ACLs ${describe(filter)}`) ?? sorted(matches.map(toAcl));
      });
    }),
  );

  await call.waitUntilVisible(itemResults, async (deleted, connection) =>
    (await presenceOf(connection, deleted.flat())).every((isThere) => !isThere),
  );

  return unwrap(itemResults);
}

function withAclDefaults(acl: NewAcl): Required<NewAcl> {
  const {
    principal,
    operation,
    resourceType,
    patternType = 'literal',
    permission = 'allow',
    host = '*',
  } = acl;
  const { resourceName = resourceType === 'cluster' ? CLUSTER_NAME : undefined } = acl;

  if (resourceName === undefined) {
    throw new ConfigError(`An ACL on a ${resourceType} needs a resourceName. Give '*' for all of them.`);
  }

  return { principal, operation, resourceType, resourceName, patternType, permission, host };
}

/** Rejects an empty filter or an undefined value, which would silently match and delete far more than intended. */
function checkDeleteFilter(filter: AclFilter): void {
  const entries = Object.entries(filter);
  const [unset] = entries.find(([, value]) => value === undefined) ?? [];

  if (unset) {
    throw new ConfigError(`A filter of deleteAcls() has an undefined ${unset}. To match any, leave it out.`);
  }

  if (entries.length === 0) {
    throw new ConfigError('An empty filter would delete every ACL. To do that, pass what listAcls() gives.');
  }
}

const USER_BOUNDS: VersionBounds = { minVersion: 3, needs: ['An ACL on a user', '3.3'] };

function boundsOf({ resourceType }: AclFilter): VersionBounds | undefined {
  return resourceType === 'user' ? USER_BOUNDS : undefined;
}

async function findAcls(connection: Connection, filter: AclFilter): Promise<Acl[]> {
  const response = await connection.send(DescribeAcls, toWireFilter(filter), boundsOf(filter));
  throwIfFailed(response, 'list ACLs');

  return sorted(
    response.resources.flatMap(({ acls, ...resource }) =>
      acls.map((entry) => toAcl({ ...resource, ...entry })),
    ),
  );
}

function presenceOf(connection: Connection, acls: readonly Acl[]): Promise<boolean[]> {
  return Promise.all(acls.map(async (acl) => (await findAcls(connection, acl)).length > 0));
}

function toWireFilter(filter: AclFilter): RequestOf<typeof DescribeAcls> {
  // 'unknown' is sent as the protocol's UNKNOWN (0), which a broker rejects instead of treating it as "any".
  const codeOf = (codes: Record<string, number>, name?: string): number => (name ? (codes[name] ?? 0) : ANY);

  return {
    resourceTypeFilter: codeOf(RESOURCE_TYPES, filter.resourceType),
    resourceNameFilter: filter.resourceName ?? null,
    patternTypeFilter: codeOf(FILTER_PATTERN_TYPES, filter.patternType),
    principalFilter: filter.principal ?? null,
    hostFilter: filter.host ?? null,
    operation: codeOf(OPERATIONS, filter.operation),
    permissionType: codeOf(PERMISSIONS, filter.permission),
  };
}

function toAcl(wire: {
  principal: string;
  operation: number;
  resourceType: number;
  resourceName: string;
  patternType: number;
  permissionType: number;
  host: string;
}): Acl {
  return {
    principal: wire.principal,
    operation: nameOf(OPERATIONS, wire.operation),
    resourceType: nameOf(RESOURCE_TYPES, wire.resourceType),
    resourceName: wire.resourceName,
    patternType: nameOf(PATTERN_TYPES, wire.patternType),
    permission: nameOf(PERMISSIONS, wire.permissionType),
    host: wire.host,
  };
}

function sorted(acls: Acl[]): Acl[] {
  return acls
    .map((acl) => ({ acl, key: Object.values(acl).join('\n') }))
    .sort((a, b) => (a.key < b.key ? -1 : 1))
    .map(({ acl }) => acl);
}

function describe(filter: AclFilter): string {
  const { principal = 'anyone', operation = 'do anything', resourceType = 'resource', resourceName } = filter;
  return `for ${principal} to ${operation} on ${resourceName ? `${resourceType} ${resourceName}` : `any ${resourceType}`}`;
}
