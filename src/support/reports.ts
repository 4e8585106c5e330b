/**
 * Makes what klamm returns or reports fit for `JSON.stringify`, which refuses a bigint. The `toJSON` that it adds is
 * not enumerable, so comparing, spreading and printing do not see it.
 */
import { KafkaError, messageOf } from './errors.js';
import { withBigintsAsText } from './json.js';

const TO_JSON: PropertyDescriptor = {
  configurable: true,
  writable: true,

  value(this: { readonly error?: unknown }): object {
    const { error } = this;
    const isForeign = error !== undefined && !(error instanceof KafkaError);

    // What the user's code threw may be circular, or hold credentials.
    return withBigintsAsText(isForeign ? { ...this, error: { message: messageOf(error) } } : { ...this });
  },
};

/** Gives a `toJSON` to each object in `report` that needs one, at any depth. `report` must be klamm's own data. */
export function withToJson<Report>(report: Report): Report {
  if (typeof report !== 'object' || report === null || 'toJSON' in report) return report;

  let needsOne = false;

  for (const name in report) {
    const value = report[name];

    if (name === 'error' || typeof value === 'bigint') needsOne ||= value !== undefined;
    else withToJson(value);
  }

  if (needsOne && !Array.isArray(report)) Reflect.defineProperty(report, 'toJSON', TO_JSON);
  return report;
}

/**
 * The same for every instance of a class, at no cost for each. Without a `constructor` of their own, the instances
 * print and compare as plain objects.
 */
export function addToJsonToClass({ prototype }: { readonly prototype: object }): void {
  Reflect.defineProperty(prototype, 'toJSON', TO_JSON);
  Reflect.deleteProperty(prototype, 'constructor');
}
