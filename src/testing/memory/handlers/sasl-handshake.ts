import { SaslHandshake } from '../../../protocol/apis/index.js';
import { ErrorCode } from '../../../protocol/error-codes.js';
import { defineHandler } from '../requests/api-handler.js';

export const saslHandshake = defineHandler(SaslHandshake, ({ mechanism }, context) => {
  const { authenticator } = context.connection;

  const { errorCode } = context.catchApiError(() => {
    authenticator.selectMechanism(mechanism);
    authenticator.usesRawTokens = context.version === 0;
  });

  if (errorCode === ErrorCode.UNSUPPORTED_SASL_MECHANISM) context.connection.closeAfterResponse();
  return { errorCode, mechanisms: authenticator.enabledMechanisms };
});
