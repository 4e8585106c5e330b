import type { BrokerProperties } from '../options.js';

/** Formats a Java properties file. Kafka reads it as Latin-1, so everything outside printable ASCII is escaped. */
export function formatProperties(properties: BrokerProperties): string {
  return Object.entries(properties)
    .map(([key, value]) => `${escape(key)}=${escape(String(value))}\n`)
    .join('');
}

function escape(text: string): string {
  return text
    .replaceAll(/[\\ =:#!]/g, '\\$&')
    .replaceAll(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
