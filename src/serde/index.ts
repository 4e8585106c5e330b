import { connect } from './connect/envelope.js';
import { byContentType } from './delegation/by-content-type.js';
import { bySelector } from './delegation/by-selector.js';
import { byTopic } from './delegation/by-topic.js';
import { byType } from './delegation/by-type.js';
import { json } from './json/json.js';
import { boolean, bytes, double, float, integer, long, short, string, uuid } from './primitives.js';
import { projection } from './json/projection.js';
import { schemaRegistry } from './registry/schema-registry.js';
import { retrying, validated, withFallback } from './delegation/wrappers.js';

export type { ConnectSchema, ConnectValue } from './connect/schema.js';
export type { ByContentTypeOptions } from './delegation/by-content-type.js';
export type { BySelectorOptions } from './delegation/by-selector.js';
export type { ByTopicOptions } from './delegation/by-topic.js';
export type { ByTypeOptions } from './delegation/by-type.js';
export type { JsonOptions, JsonType } from './json/options.js';
export type { ProjectionField } from './json/projection.js';
export type { SchemaRegistrySerdeOptions } from './registry/schema-registry.js';
export type { Deserializer, Serde, SerdeContext, Serializer } from './serde.js';
export { springHeaders, type SpringHeadersOptions } from './spring-headers.js';
export type { StandardSchema } from './standard-schema.js';
export type { DeserializationFailure, RetryingSerdeOptions } from './delegation/wrappers.js';

/** The built-in serdes, for the `key` and `value` options. */
export const serdes = {
  string,
  bytes,
  short,
  integer,
  long,
  float,
  double,
  boolean,
  uuid,

  json,
  projection,
  connect,
  schemaRegistry,

  bySelector,
  byType,
  byTopic,
  byContentType,

  retrying,
  withFallback,
  validated,
} as const;
