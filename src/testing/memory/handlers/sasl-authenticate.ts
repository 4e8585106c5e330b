import { SaslAuthenticate } from '../../../protocol/apis/index.js';
import { ErrorCode } from '../../../protocol/error-codes.js';
import { defineHandler } from '../requests/api-handler.js';

export const saslAuthenticate = defineHandler(SaslAuthenticate, ({ authBytes }, context) => {
  const result = context.catchApiError(() => context.connection.authenticator.evaluateToken(authBytes));

  if (result.errorCode !== ErrorCode.NONE) context.connection.closeAfterResponse();
  return { authBytes: Buffer.alloc(0), ...result };
});
