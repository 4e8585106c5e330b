/** Gives the users their SCRAM credentials. Kafka's own tools cannot take a name with a comma in it. */
import { createHash, createHmac, pbkdf2Sync, randomBytes } from 'node:crypto';
import { KafkaError } from '../../support/errors.js';
import { AlterUserScramCredentials } from '../../protocol/apis/alter-user-scram-credentials.js';
import { DescribeUserScramCredentials } from '../../protocol/apis/describe-user-scram-credentials.js';
import type { BrokerAddress, BrokerProperties } from '../options.js';
import type { Settings } from '../settings.js';
import { ask } from './probe.js';

type Users = Settings['users'];
type Mechanism = (typeof MECHANISMS)[number];

const ITERATIONS = 4096;
const MECHANISMS = [
  { id: 1, name: 'SCRAM-SHA-256', hash: 'sha256', bytes: 32 },
  { id: 2, name: 'SCRAM-SHA-512', hash: 'sha512', bytes: 64 },
] as const;

/** For KRaft. A request may name each user only once, so every mechanism takes its own. */
export async function createScramUsers(broker: BrokerAddress, users: Users): Promise<void> {
  for (const mechanism of MECHANISMS) {
    const upsertions = users.map(([name, password]) => ({
      name,
      mechanism: mechanism.id,
      iterations: ITERATIONS,
      ...saltPassword(password, mechanism),
    }));

    const { results } = await ask(broker, AlterUserScramCredentials, { deletions: [], upsertions });
    const refused = results.find(({ errorCode }) => errorCode !== 0);

    if (refused) {
      const reason = refused.errorMessage ?? `error ${refused.errorCode}`;
      throw new KafkaError('BROKER_START_FAILED', `Kafka refused the SCRAM user ${refused.user}: ${reason}`);
    }
  }
}

export async function knowsScramUsers(broker: BrokerAddress, users: Users): Promise<boolean> {
  const { results } = await ask(broker, DescribeUserScramCredentials, { users: null });

  return users.every(([name]) =>
    results.some(
      ({ user, credentialInfos }) => user === name && credentialInfos.length === MECHANISMS.length,
    ),
  );
}

/** For ZooKeeper: the content by path of the nodes that brokers read the credentials from. */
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

/** Like Kafka, this takes the password's UTF-8 as it is, without SASLprep. */
function saltPassword(
  password: string,
  { hash, bytes }: Mechanism,
): { salt: Buffer; saltedPassword: Buffer } {
  const salt = randomBytes(16);
  return { salt, saltedPassword: pbkdf2Sync(password, salt, ITERATIONS, bytes, hash) };
}

function storedCredential(password: string, mechanism: Mechanism): string {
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
