import type { SaslOptions } from '../../client/network/sasl/index.js';
import { choice, simpleName } from '../options/value-parsers.js';
import type { Setting } from '../settings/keys.js';
import type { SettingLookup } from '../settings/settings.js';
import { propertyError } from '../sources/property.js';
import { SASL_OPTION_ADVICE, parseJaas } from './jaas.js';
import { readOAuth } from './oauth.js';

const MODULES = ['PlainLoginModule', 'ScramLoginModule'];

const aMechanism = choice('PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512');

/** Builds the `sasl` option. `protocol` is the setting that enabled SASL, which error messages name. */
export function readSasl(lookup: SettingLookup, protocol: Setting): SaslOptions {
  const mechanismSetting = lookup('sasl.mechanism');

  if (mechanismSetting?.value.toUpperCase() === 'OAUTHBEARER') return readOAuth(lookup, mechanismSetting);

  if (mechanismSetting && /^(GSSAPI|AWS_MSK_IAM)$/i.test(mechanismSetting.value)) {
    throw propertyError(
      mechanismSetting,
      `is ${mechanismSetting.value}, but a file can set up only PLAIN, SCRAM and OAUTHBEARER. ${SASL_OPTION_ADVICE}`,
    );
  }

  const jaas = lookup('sasl.jaas.config');
  const login = jaas && readLogin(jaas);
  const username = lookup('sasl.username')?.value ?? login?.username;
  const password = lookup('sasl.password')?.value ?? login?.password;

  if (!username || !password) {
    throw propertyError(
      jaas ?? protocol,
      'needs a username and a password, in sasl.jaas.config or as sasl.username and sasl.password. In a ' +
        'properties file, each continued line ends in a backslash.',
    );
  }

  if (mechanismSetting) return { mechanism: aMechanism(mechanismSetting), username, password } as SaslOptions;
  if (login?.isPlain) return { mechanism: 'PLAIN', username, password };

  // There is no default mechanism, because guessing PLAIN could send a SCRAM password in clear text.
  throw propertyError(
    protocol,
    'needs a sasl.mechanism: PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.' +
      (protocol.isFromKafkaVariable ? ' Set KAFKA_SASL_MECHANISM.' : ''),
  );
}

function readLogin(setting: Setting): { isPlain: boolean; username?: string; password?: string } {
  const { className, options } = parseJaas(setting);

  if (!MODULES.includes(simpleName(className))) {
    throw propertyError(setting, `must name ${MODULES.join(' or ')}. ${SASL_OPTION_ADVICE}`);
  }

  // `serviceName` is often left over from a Kerberos setup. Java ignores it too.
  if ([...options.keys()].some((name) => !['username', 'password', 'serviceName'].includes(name))) {
    throw propertyError(
      setting,
      `has an option besides username and password, which klamm lacks. ${SASL_OPTION_ADVICE}`,
    );
  }

  return {
    isPlain: simpleName(className) === 'PlainLoginModule',
    username: options.get('username'),
    password: options.get('password'),
  };
}
