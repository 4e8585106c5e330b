/**
 * Decides whether TLS and SASL are enabled. Ambiguous settings throw, so that a user who configured either never gets
 * an unprotected connection by accident.
 */
import type { Setting } from '../settings/keys.js';
import { choice, toBoolean } from '../options/value-parsers.js';
import type { SettingLookup } from '../settings/settings.js';
import { propertyError, describeKey, OVERRIDES } from '../sources/property.js';

export interface SecurityProtocol {
  /** The setting that the decision was based on, for error messages. */
  readonly setting: Setting;
  readonly hasTls: boolean;
  readonly hasSasl: boolean;
}

interface Toggle {
  readonly setting: Setting;
  readonly isOn: boolean;
}

const aProtocol = choice('PLAINTEXT', 'SSL', 'SASL_PLAINTEXT', 'SASL_SSL');

const KEYS_IMPLYING_SASL = ['sasl.jaas.config', 'sasl.password', 'sasl.oauthbearer.token.endpoint.url'];

const KEYS_IMPLYING_TLS = [
  'ssl.truststore.location',
  'ssl.truststore.certificates',
  'ssl.keystore.location',
  'ssl.keystore.key',
  'ssl.ca.location',
  'ssl.bundle',
];

/** Returns undefined if no security key is set. */
export function readProtocol(lookup: SettingLookup): SecurityProtocol | undefined {
  const setting = lookup('security.protocol');
  const tls = readToggle(lookup, ['ssl', 'tls']);
  const sasl = readToggle(lookup, ['sasl']);
  const firstOf = (keys: string[]): Setting | undefined => keys.flatMap((key) => lookup(key) ?? [])[0];

  if (setting) {
    const name = aProtocol(setting);
    const protocol = { setting, hasTls: name.endsWith('SSL'), hasSasl: name.startsWith('SASL') };

    checkNoConflict(tls, protocol.hasTls, setting);
    checkNoConflict(sasl, protocol.hasSasl, setting);
    return protocol;
  }

  if (sasl?.isOn === false && !tls && !firstOf(KEYS_IMPLYING_TLS))
    return { setting: sasl.setting, hasTls: false, hasSasl: false };

  const login = sasl?.isOn === false ? undefined : (sasl?.setting ?? firstOf(KEYS_IMPLYING_SASL));
  if (tls) return { setting: tls.setting, hasTls: tls.isOn, hasSasl: login !== undefined };

  const securitySetting = login ?? firstOf(KEYS_IMPLYING_TLS);
  if (!securitySetting) return undefined;

  throw propertyError(
    securitySetting,
    'needs a security.protocol: SSL, SASL_SSL, SASL_PLAINTEXT, or PLAINTEXT for none.' +
      (securitySetting.isFromKafkaVariable
        ? ' Set KAFKA_SECURITY_PROTOCOL, or KAFKA_SSL to true or false.'
        : ''),
  );
}

/**
 * Reads an on/off key such as `KAFKA_SSL=true`, which Node.js applications often use instead of `security.protocol`. If
 * there are several, one that is on wins.
 */
function readToggle(lookup: SettingLookup, layers: readonly string[]): Toggle | undefined {
  const toggles = layers
    .flatMap((layer) => [layer, `${layer}.enable`, `${layer}.enabled`, `enable.${layer}`, `use.${layer}`])
    .flatMap((key) => lookup(key) ?? [])
    .map((setting) => ({ setting, isOn: isOn(setting) }));

  return toggles.find((it) => it.isOn) ?? toggles[0];
}

function isOn(setting: Setting): boolean {
  const value = toBoolean(setting.value);
  if (value !== undefined) return value;

  // The message does not quote the value, because it may be JSON that holds a password.
  throw propertyError(setting, 'must be true or false.');
}

/** Throws if an on/off key contradicts `security.protocol`, unless the application set that in `overrides`. */
function checkNoConflict(toggle: Toggle | undefined, isOn: boolean, protocol: Setting): void {
  if (!toggle || toggle.isOn === isOn || protocol.source === OVERRIDES) return;

  throw propertyError(
    toggle.setting,
    `is ${toggle.isOn}, but ${describeKey(protocol)} is ${protocol.value}. Remove one of them.`,
  );
}
