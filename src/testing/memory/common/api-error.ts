import { ErrorCode, type ErrorName } from '../../../protocol/error-codes.js';

/**
 * Fails a request, or one item of it, with a Kafka error code. `RequestContext.catchApiError` catches it and turns it into
 * the error fields of the response.
 */
export class ApiError extends Error {
  constructor(
    readonly errorCode: number,
    readonly errorMessage: string | null = null,
    /** Additional fields for the response, such as the member id that goes with MEMBER_ID_REQUIRED. */
    readonly details: object = {},
  ) {
    super(errorMessage ?? `error ${errorCode}`);
  }
}

export function throwApiError(name: ErrorName, message?: string, details?: object): never {
  throw new ApiError(ErrorCode[name], message, details);
}
