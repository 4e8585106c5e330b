import { throwApiError } from '../common/api-error.js';

const ESCAPE_OR_CLASS = /\\[^1-9k]|\[(?:\\.|[^\]])*\]/g;
const LOOKAROUND_OR_BACKREFERENCE = /\(\?<?[=!]|\\[1-9k]/;

/**
 * Compiles a subscription pattern, which must match a whole topic name. It supports the part of RE2's syntax that
 * JavaScript shares, and a leading `(?i)`.
 */
export function compileTopicRegex(regex: string): RegExp {
  const source = regex.replace(/^\(\?i\)/, '');

  try {
    if (LOOKAROUND_OR_BACKREFERENCE.test(source.replaceAll(ESCAPE_OR_CLASS, '_'))) {
      throw new SyntaxError('RE2 has no lookarounds or backreferences');
    }

    // The source is first compiled alone, because the enclosing group could make unbalanced parentheses valid.
    return new RegExp(`^(?:${new RegExp(source).source})$`, source === regex ? '' : 'i');
  } catch (error) {
    return throwApiError(
      'INVALID_REGULAR_EXPRESSION',
      `SubscribedTopicRegex \`${regex}\` is not a valid regular expression: ${(error as Error).message}.`,
    );
  }
}
