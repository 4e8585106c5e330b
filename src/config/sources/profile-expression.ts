import { propertyError, splitList, type ConfigProperty } from './property.js';

const MAX_TOKENS = 200;

/** Whether the active profiles match one of the property's expressions, such as `prod & !(eu | us)`. */
export function matchesProfiles(property: ConfigProperty, profiles: readonly string[]): boolean {
  return splitList(property.value).some((expression) => {
    const tokens = expression.match(/[()!&|]|[^\s()!&|]+/g) ?? [];

    function fail(): never {
      throw propertyError(property, 'must be profiles, or an expression such as "prod & !(eu | us)".');
    }

    function operand(): boolean {
      const token = tokens.shift() ?? fail();
      if (token === '!') return !operand();
      if (token !== '(') return ')&|'.includes(token) ? fail() : profiles.includes(token);

      const result = chain();
      return tokens.shift() === ')' ? result : fail();
    }

    // As in Spring, & and | cannot be mixed without parentheses.
    function chain(): boolean {
      const values = [operand()];
      const operator = tokens[0] === '&' ? '&' : '|';

      while (tokens[0] === operator) {
        tokens.shift();
        values.push(operand());
      }

      return operator === '&' ? values.every(Boolean) : values.some(Boolean);
    }

    if (tokens.length > MAX_TOKENS) fail();

    const result = chain();
    return tokens.length === 0 ? result : fail();
  });
}
