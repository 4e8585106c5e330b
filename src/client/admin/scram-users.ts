import { randomBytes } from 'node:crypto';
import { AlterUserScramCredentials, DescribeUserScramCredentials } from '../../protocol/apis/index.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import type { RequestOf } from '../../protocol/schema/index.js';
import { anInteger, aString, required, secret, type Rules } from '../../support/options.js';
import type { Connection } from '../network/connection.js';
import { MIN_ITERATIONS, saltPassword, type ScramMechanism } from '../network/sasl/scram.js';
import { aName } from '../common/options.js';
import type { AdminCall } from './admin-call.js';
import { checkDistinct, checkItems } from './checks.js';
import { aKeyOf, nameOf, type Codes } from './codes.js';
import type { AdminContext, AdminOptions } from './context.js';
import { errorOf, throwIfFailed, unwrap, type ItemResult } from './item-results.js';

/** Identifies a SCRAM credential. A user has at most one for each mechanism. */
export interface ScramLogin {
  /** The user's name, without `User:`. */
  readonly username: string;
  /** The SCRAM mechanism that the credential is for. */
  readonly mechanism: ScramMechanism;
}

/** A SCRAM credential to store. */
export interface NewScramCredential extends ScramLogin {
  /** The password. The client salts and hashes it, and never sends it. */
  readonly password: string;
  /** The hash iteration count, from 4096 (the default) to 16384. */
  readonly iterations?: number;
}

/** A stored SCRAM credential, without its password. */
export interface ScramCredential {
  /** The user's name, without `User:`. */
  readonly username: string;
  /** `'unknown'` is a mechanism newer than klamm. */
  readonly mechanism: ScramMechanism | 'unknown';
  /** The hash iteration count. */
  readonly iterations: number;
}

const MAX_ITERATIONS = 16384;
const SALT_BYTES = 32;
const BOUNDS = { needs: ['Managing SCRAM users', '2.7'] } as const;
const MECHANISMS: Codes<ScramMechanism> = { 'SCRAM-SHA-256': 1, 'SCRAM-SHA-512': 2 };

const LOGIN_RULES: Rules<ScramLogin> = {
  username: required(aName),
  mechanism: secret(required(aKeyOf(MECHANISMS))),
};

const CREDENTIAL_RULES: Rules<NewScramCredential> = {
  ...LOGIN_RULES,
  password: secret(required(aString)),
  iterations: anInteger(MIN_ITERATIONS, MAX_ITERATIONS),
};

export async function setScramCredentials(
  context: AdminContext,
  credentials: readonly NewScramCredential[],
  options: AdminOptions,
): Promise<ScramCredential[]> {
  checkItems('setScramCredentials()', credentials, CREDENTIAL_RULES);
  checkDistinct('setScramCredentials()', credentials.map(describeLogin));
  const call = context.begin('setScramCredentials()', 'set SCRAM credentials', options);

  const itemResults = await call.settleEach(credentials, (pending) =>
    pending.map(async ({ username, mechanism, password, iterations = MIN_ITERATIONS }) => {
      const salt = randomBytes(SALT_BYTES);
      const saltedPassword = await saltPassword(mechanism, password, { salt, iterations });
      const upsertion = {
        name: username,
        mechanism: MECHANISMS[mechanism],
        iterations,
        salt,
        saltedPassword,
      };

      return alter(
        call,
        'set',
        { username, mechanism, iterations },
        { upsertions: [upsertion], deletions: [] },
      );
    }),
  );

  await call.waitUntilVisible(itemResults, async (changes, connection) => {
    const stored = await iterationsOf(connection, changes);
    return changes.every((change) => stored.get(describeLogin(change)) === change.iterations);
  });

  return unwrap(itemResults);
}

export async function deleteScramCredentials(
  context: AdminContext,
  logins: readonly ScramLogin[],
  options: AdminOptions,
): Promise<ScramLogin[]> {
  checkItems('deleteScramCredentials()', logins, { ...LOGIN_RULES, iterations: anInteger() });
  checkDistinct('deleteScramCredentials()', logins.map(describeLogin));
  const call = context.begin('deleteScramCredentials()', 'delete SCRAM credentials', options);

  const itemResults = await call.settleEach(logins, (pending) =>
    pending.map(({ username, mechanism }) => {
      const deletion = { name: username, mechanism: MECHANISMS[mechanism] };
      return alter(call, 'delete', { username, mechanism }, { upsertions: [], deletions: [deletion] });
    }),
  );

  await call.waitUntilVisible(itemResults, async (changes, connection) => {
    const stored = await iterationsOf(connection, changes);
    return changes.every((change) => !stored.has(describeLogin(change)));
  });

  return unwrap(itemResults);
}

export async function listScramCredentials(
  context: AdminContext,
  options: AdminOptions,
): Promise<ScramCredential[]> {
  const call = context.begin('listScramCredentials()', 'list SCRAM credentials', options);
  const credentials = await call.retry(async () => findCredentials(await call.anyBroker(), []));

  const keyOf = ({ username, mechanism }: ScramCredential): string => `${username}\n${mechanism}`;
  return credentials.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
}

/** Sends one change per request, because a request may name a user only once, even for two mechanisms. */
async function alter<Change extends ScramLogin>(
  call: AdminCall,
  verb: string,
  change: Change,
  request: RequestOf<typeof AlterUserScramCredentials>,
): Promise<ItemResult<Change>> {
  const { results } = await (await call.controller()).send(AlterUserScramCredentials, request, BOUNDS);
  return errorOf(results[0], `${verb} ${describeLogin(change)}`) ?? change;
}

/**
 * An empty list means all users. So does null, but a broker that has to deny a request with null fails internally and
 * never responds.
 */
async function findCredentials(connection: Connection, usernames: string[]): Promise<ScramCredential[]> {
  const users = usernames.map((name) => ({ name }));
  const response = await connection.send(DescribeUserScramCredentials, { users }, BOUNDS);
  throwIfFailed(response, 'list SCRAM credentials');

  return response.results.flatMap(({ user: username, errorCode, errorMessage, credentialInfos }) => {
    if (errorCode === ErrorCode.RESOURCE_NOT_FOUND) return [];
    throwIfFailed({ errorCode, errorMessage }, `list the SCRAM credentials of user "${username}"`);

    return credentialInfos.map(({ mechanism, iterations }) => ({
      username,
      mechanism: nameOf(MECHANISMS, mechanism),
      iterations,
    }));
  });
}

async function iterationsOf(connection: Connection, logins: ScramLogin[]): Promise<Map<string, number>> {
  const stored = await findCredentials(connection, [...new Set(logins.map(({ username }) => username))]);
  return new Map(stored.map((credential) => [describeLogin(credential), credential.iterations]));
}

function describeLogin({ username, mechanism }: Omit<ScramCredential, 'iterations'>): string {
  return `the ${mechanism} credential of user "${username}"`;
}
