import type { Api, VersionRange } from '../../../protocol/schema/index.js';
import type { MaybePromise } from '../../../support/async.js';
import type { RequestData, ResponseData } from '../common/messages.js';
import type { RequestContext } from './request-context.js';

/** Handles the requests of one API. ApiVersions advertises its `versions`. */
export interface ApiHandler {
  readonly api: Api;
  readonly versions: VersionRange;
  /** Returns the response, or undefined if the request has none, as for Produce with `acks=0`. */
  handle(request: unknown, context: RequestContext): MaybePromise<Record<string, unknown> | undefined>;
}

/**
 * `handle` must make all its changes inside `context.catchApiError`, so that a request with an injected error changes
 * nothing.
 */
export function defineHandler<A extends Api>(
  api: A,
  handle: (request: RequestData<A>, context: RequestContext) => MaybePromise<ResponseData<A> | undefined>,
  { maxVersion = api.versions.max } = {},
): ApiHandler {
  return { api, versions: { min: api.versions.min, max: maxVersion }, handle };
}
