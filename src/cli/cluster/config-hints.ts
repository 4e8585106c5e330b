/**
 * The config file keys that fix each connection error. The client's own advice names options of `new Kafka()`, which a
 * user of the command can set only through `--command-config`.
 */
const CONFIG_KEYS: Readonly<Record<string, string>> = {
  TLS_REQUIRED: 'security.protocol=SSL, or SASL_SSL',
  TLS_NOT_OFFERED: 'security.protocol=PLAINTEXT, or SASL_PLAINTEXT',
  TLS_UNTRUSTED: 'ssl.truststore.location and ssl.truststore.type',
  TLS_REFUSED: 'ssl.keystore.location and ssl.keystore.type',
  SASL_REQUIRED: 'security.protocol, sasl.mechanism and sasl.jaas.config',
  SASL_NOT_OFFERED: 'security.protocol=PLAINTEXT, or SSL',
  SASL_AUTHENTICATION_FAILED: 'sasl.jaas.config',
  UNSUPPORTED_SASL_MECHANISM: 'sasl.mechanism',
};

/** Returns a line that names the keys for an error code, or no lines if the code has none. */
export function configKeysHint(code: string): string[] {
  const keys = CONFIG_KEYS[code];
  return keys ? [`In the file of --command-config: ${keys}.`] : [];
}
