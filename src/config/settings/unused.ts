import { CERTIFICATE_ALIAS, isMeantForClient, isSecuritySetting, type Setting } from './keys.js';
import type { UnsupportedKeyReport } from './settings.js';
import { propertyError, normalizeKey } from '../sources/property.js';

/** Keys that have no option, with the values that match what klamm always does. These need no warning. */
const BUILT_IN_BEHAVIOUR: readonly (readonly [key: string, RegExp])[] = [
  ['client.dns.lookup', /^use_all_dns_ips$/i],
  ['metadata.recovery.strategy', /^rebootstrap$/i],
  ['config.providers', /^env$/],
  ['config.providers.env.class', /EnvVarConfigProvider$/],
  ['enable.metrics.push', /^false$/i],
  ['partitioner.class', /\.internals\.DefaultPartitioner$/],
  ['partitioner.ignore.keys', /^false$/i],
  ['type', /^single$/i],
  ['async-acks', /^true$/i],
];

/** Advice for unsupported keys, by a pattern for the normalized name. */
const ADVICE: readonly (readonly [RegExp, string])[] = [
  [/^type$/, 'Give batch: true to each listener that takes batches.'],
  [/^partitioner/, 'Give the producer a function as its partitioner.'],
  [/^interceptorclasses/, "Java's classes cannot run here. A listener takes functions as interceptors."],
  [
    CERTIFICATE_ALIAS,
    'Give PEM text as ssl.truststore.certificates, ssl.keystore.certificate.chain and ssl.keystore.key, or files as ssl.truststore.location and ssl.keystore.location.',
  ],
  [/^sslbundle/, 'Name the stores in spring.kafka.ssl instead.'],
  [
    /^(sasl|jaas)/,
    'For a login that needs code, give loadConfig a sasl option, which replaces the sasl keys.',
  ],
];

/**
 * Reports the settings that no option used. Throws for a security setting, because ignoring one could leave the
 * connection less protected than the user intended.
 */
export function reportUnused(unused: readonly Setting[], report: UnsupportedKeyReport): void {
  for (const setting of unused) {
    const advice = ADVICE.find(([name]) => name.test(setting.name))?.[1];

    if (isSecuritySetting(setting)) {
      throw propertyError(
        setting,
        'is about security, and klamm cannot honour it. ' +
          (advice ?? 'Check its spelling and security.protocol, or unset it with an empty override.'),
      );
    }

    if (isMeantForClient(setting) && !matchesBuiltInBehaviour(setting)) report.add(setting, advice);
  }
}

function matchesBuiltInBehaviour({ name, value }: Setting): boolean {
  return BUILT_IN_BEHAVIOUR.some(([key, pattern]) => normalizeKey(key) === name && pattern.test(value));
}
