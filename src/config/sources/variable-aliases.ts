/** Maps non-standard variables that Node.js applications often use, such as `KAFKA_BROKERS`, to Java's keys. */
import type { ConfigProperty } from './property.js';

const JAVA_KEYS: readonly (readonly [variable: RegExp, key: string])[] = [
  [/^KAFKA_(BROKERS?|BROKER_LIST|BOOTSTRAP_SERVER)$/, 'bootstrap.servers'],
  [/^KAFKA_(USERNAME|SASL_USER|API_KEY)$/, 'sasl.username'],
  [/^KAFKA_(PASSWORD|API_SECRET)$/, 'sasl.password'],
];

export function javaKeyOf({ key, value }: ConfigProperty): string | undefined {
  const javaKey = JAVA_KEYS.find(([variable]) => variable.test(key))?.[1];

  // A plain number, as in KAFKA_BROKERS=3, is a broker count meant for a script that starts a cluster.
  return javaKey === 'bootstrap.servers' && /^\d+$/.test(value) ? undefined : javaKey;
}
