import { inspect } from 'node:util';
import type { KafkaOptions } from '../../client/common/options.js';
import type { SettingLookup, ConfigSettings } from '../settings/settings.js';
import type { LoadConfigOptions } from '../types.js';
import { readProtocol } from './protocol.js';
import { readSasl } from './sasl.js';
import { readTls } from './tls.js';

const SECRETS = ['password', 'key'];

/** Builds the `tls` and `sasl` options of `new Kafka()` from the settings. */
export async function readSecurity(
  settings: ConfigSettings,
  { connectAs, sasl, maxFileBytes }: LoadConfigOptions & { maxFileBytes: number },
): Promise<Pick<KafkaOptions, 'tls' | 'sasl'>> {
  const lookup: SettingLookup = (key) => settings.getShared(key, connectAs);
  const protocol = readProtocol(lookup);
  const security: Pick<KafkaOptions, 'tls' | 'sasl'> = {};

  if (protocol?.hasTls) {
    const identification = settings.getShared('ssl.endpoint.identification.algorithm', connectAs, {
      keepEmpty: true,
    });
    const tls = await readTls(lookup, identification, maxFileBytes);
    security.tls = Object.keys(tls).length === 0 || withMaskedSecrets(tls);
  } else if (protocol) {
    // TLS is off, so its keys are ignored. A local profile can then turn it off with `security.protocol` alone.
    settings.markUsed((name) => /^(ssl|tls|(ca|client|trusted)cert)/.test(name));
  }

  if (sasl) security.sasl = sasl;
  else if (protocol?.hasSasl) security.sasl = withMaskedSecrets(readSasl(lookup, protocol.setting));

  const areSaslKeysIgnored = sasl !== undefined || protocol?.hasSasl === false;

  // Without SASL, or with the `sasl` option, all SASL keys are ignored. Otherwise the only ignored keys are those that
  // add nothing to the mechanism and its credentials.
  settings.markUsed((name) =>
    areSaslKeysIgnored
      ? /^(sasl|jaas)/.test(name)
      : /^(jaas(enabled|controlflag|loginmodule)|saslkerberosservicename)$/.test(name),
  );

  return security;
}

/** Masks secrets in the output of `console.log` and `JSON.stringify`. They stay enumerable, so a spread copies them. */
function withMaskedSecrets<T extends object>(options: T): T {
  const masked = (): object =>
    Object.fromEntries(
      Object.entries(options).map(([name, value]) => [name, SECRETS.includes(name) ? '[hidden]' : value]),
    );

  return Object.defineProperties(options, { toJSON: { value: masked }, [inspect.custom]: { value: masked } });
}
