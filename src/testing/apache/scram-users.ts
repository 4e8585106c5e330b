/**
 * Creates the users' SCRAM credentials. Kafka's own tools are not used, because they cannot handle a comma in a name.
 */
import { createHash, createHmac, pbkdf2Sync, randomBytes } from 'node:crypto';
import { KafkaError } from '../../support/errors.js';
import { AlterUserScramCredentials } from '../../protocol/apis/alter-user-scram-credentials.js';
import { DescribeUserScramCredentials } from '../../protocol/apis/describe-user-scram-credentials.js';
import type { BrokerAddress, BrokerProperties } from '../options.js';
import type { ClusterSettings } from '../settings.js';
import { sendRequest } from './broker-requests.js';

type Users = ClusterSettings['users'];
type ScramVariant = (typeof MECHANISMS)[number];

const ITERATIONS = 4096;
const MECHANISMS = [
  { id: 1, name: 'SCRAM-SHA-256', hash: 'sha256', bytes: 32 },
  { id: 2, name: 'SCRAM-SHA-512', hash: 'sha512', bytes: 64 },
] as const;

/** For KRaft. A request may name each user only once, so there is one request for each mechanism. */
export async function createScramUsers(broker: BrokerAddress, users: Users): Promise<void> {
  for (const mechanism of MECHANISMS) {
    const upsertions = users.map(([name, password]) => ({
      name,
      mechanism: mechanism.id,
      iterations: ITERATIONS,
      ...saltPassword(password, mechanism),
    }));

    const { results } = await sendRequest(broker, AlterUserScramCredentials, { deletions: [], upsertions });
    const failed = results.find(({ errorCode }) => errorCode !== 0);

    if (failed) {
      const reason = failed.errorMessage ?? `error ${failed.errorCode}`;
      throw new KafkaError('BROKER_START_FAILED', `Kafka refused the SCRAM user ${failed.user}: ${reason}`);
    }
  }
}

export async function hasScramUsers(broker: BrokerAddress, users: Users): Promise<boolean> {
  const { results } = await sendRequest(broker, DescribeUserScramCredentials, { users: null });

  return users.every(([name]) =>
    results.some(
      ({ user, credentialInfos }) => user === name && credentialInfos.length === MECHANISMS.length,
    ),
  );
}

/** For ZooKeeper. Returns the znodes from which brokers read the credentials, as content by path. */
export function scramZooKeeperNodes(users: Users): BrokerProperties {
  const nodes: BrokerProperties = { '/config': '', '/config/users': '' };

  for (const [name, password] of users) {
    const config = Object.fromEntries(
      MECHANISMS.map((each) => [each.name, storedCredential(password, each)]),
    );
    nodes[`/config/users/${toNodeName(name)}`] = JSON.stringify({ version: 1, config });
  }

  return nodes;
}

/** Like Kafka, this uses the password's UTF-8 bytes without SASLprep normalization. */
function saltPassword(
  password: string,
  { hash, bytes }: ScramVariant,
): { salt: Buffer; saltedPassword: Buffer } {
  const salt = randomBytes(16);
  return { salt, saltedPassword: pbkdf2Sync(password, salt, ITERATIONS, bytes, hash) };
}

function storedCredential(password: string, mechanism: ScramVariant): string {
  const { salt, saltedPassword } = saltPassword(password, mechanism);
  const keyOf = (label: string): Buffer => createHmac(mechanism.hash, saltedPassword).update(label).digest();

  return [
    `salt=${salt.toString('base64')}`,
    `stored_key=${createHash(mechanism.hash).update(keyOf('Client Key')).digest('base64')}`,
    `server_key=${keyOf('Server Key').toString('base64')}`,
    `iterations=${ITERATIONS}`,
  ].join(',');
}

/** Kafka escapes a few more characters than a URL has to. */
function toNodeName(user: string): string {
  return encodeURIComponent(user).replaceAll(
    /[!'()*~]/g,
    (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}
