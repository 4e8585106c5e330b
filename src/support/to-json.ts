/**
 * Adds a `toJSON` method to klamm's results and events, because `JSON.stringify` throws on a bigint such as an offset.
 * The method is not enumerable, so it does not affect comparing, spreading or printing.
 */
import { KafkaError, messageOf } from './errors.js';
import { withBigintsAsText } from './json.js';

const TO_JSON: PropertyDescriptor = {
  configurable: true,
  writable: true,

  value(this: { readonly error?: unknown }): object {
    const { error } = this;
    const isForeign = error !== undefined && !(error instanceof KafkaError);

    // An error thrown by application code may be circular or hold credentials, so only its message is kept.
    return withBigintsAsText(isForeign ? { ...this, error: { message: messageOf(error) } } : { ...this });
  },
};

/**
 * Adds `toJSON` to each object in `report`, at any depth, that holds a bigint or an error. It modifies `report`, so
 * never pass it an object that belongs to the user.
 */
export function withToJson<Report>(report: Report): Report {
  if (typeof report !== 'object' || report === null || 'toJSON' in report) return report;

  let needsToJson = false;

  for (const name in report) {
    const value = report[name];

    if (name === 'error' || typeof value === 'bigint') needsToJson ||= value !== undefined;
    else withToJson(value);
  }

  if (needsToJson && !Array.isArray(report)) Reflect.defineProperty(report, 'toJSON', TO_JSON);
  return report;
}

/**
 * Adds `toJSON` to a class's prototype, which costs nothing per instance. It also removes `constructor` from the
 * prototype, so that instances print and compare as plain objects.
 */
export function addToJsonToClass({ prototype }: { readonly prototype: object }): void {
  Reflect.defineProperty(prototype, 'toJSON', TO_JSON);
  Reflect.deleteProperty(prototype, 'constructor');
}
