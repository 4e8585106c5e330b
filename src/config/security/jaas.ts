import type { Setting } from '../settings/keys.js';
import { propertyError } from '../sources/property.js';

export interface LoginModule {
  readonly className: string;
  readonly options: ReadonlyMap<string, string>;
}

export const SASL_OPTION_ADVICE =
  'For any other login, give loadConfig a sasl option, which replaces the sasl keys.';

const MODULE_AND_FLAG = /^([\w.$]+)\s+(?:required|requisite|sufficient|optional)\b/i;
const OPTION = /\s*([\w.$-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^\s"';]+))/gy;
const ESCAPES: Readonly<Record<string, string>> = {
  a: '\x07',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
};

/** Parses `sasl.jaas.config`. Error messages never quote the value, because it holds credentials. */
export function parseJaas(setting: Setting): LoginModule {
  const [head = '', className] = MODULE_AND_FLAG.exec(setting.value) ?? [];
  const matches = [...setting.value.slice(head.length).matchAll(OPTION)];
  const rest = setting.value.slice(matches.reduce((end, [option]) => end + option.length, head.length));

  if (className === undefined || !['', ';'].includes(rest.trim())) {
    throw propertyError(
      setting,
      'must be one login module, as in: org.apache.kafka.common.security.plain.PlainLoginModule required ' +
        'username="…" password="…"; Check its quotes, and that each continued line ends in a backslash.',
    );
  }

  const options = matches.map(
    ([, name, double, single, bare]) => [name!, bare ?? unescape(double ?? single!)] as const,
  );
  return { className, options: new Map(options) };
}

/** Resolves backslash escapes as Java's StreamTokenizer does. */
function unescape(quoted: string): string {
  return quoted.replace(
    /\\(?:([0-3][0-7]{2}|[0-7]{1,2})|(.))/g,
    (_, octal: string | undefined, letter: string) =>
      octal ? String.fromCharCode(parseInt(octal, 8)) : (ESCAPES[letter] ?? letter),
  );
}
