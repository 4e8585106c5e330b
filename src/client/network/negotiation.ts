import { ConnectionError } from '../../support/errors.js';
import { ApiVersions } from '../../protocol/apis/index.js';
import { retriableBrokerError } from '../../protocol/broker-error.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import type { ResponseOf } from '../../protocol/schema/index.js';
import { VERSION } from '../../version.js';
import { decode } from './connection.js';
import type { KafkaChannel } from './kafka-channel.js';

/** The broker that an address is expected to lead to. Brokers verify it from Kafka 4.4 (KIP-1242). */
export interface ExpectedBroker {
  readonly clusterId: string;
  readonly nodeId: number;
}

/** The error code follows the correlation id in every version. */
const ERROR_CODE_POSITION = 4;

/** Sends ApiVersions. If the broker does not support this version of the request, retries with a lower one. */
export async function requestApiVersions(
  channel: KafkaChannel,
  { version, expected, timeoutMs }: { version: number; expected?: ExpectedBroker; timeoutMs: number },
): Promise<ResponseOf<typeof ApiVersions>> {
  const request = { clientSoftwareName: 'klamm', clientSoftwareVersion: VERSION, ...expected };
  const frame = await channel.request(ApiVersions, version, request, timeoutMs);
  const errorCode = frame.length >= ERROR_CODE_POSITION + 2 ? frame.readInt16BE(ERROR_CODE_POSITION) : 0;

  if (errorCode === ErrorCode.UNSUPPORTED_VERSION && version > 0) {
    // This error response is always in version 0. Brokers before 2.4 leave its list of APIs empty.
    const supported = decode(channel, ApiVersions, 0, frame).apiKeys.find(
      (api) => api.apiKey === ApiVersions.key,
    );
    const lower = Math.max(0, Math.min(supported?.maxVersion ?? 0, version - 1));

    return requestApiVersions(channel, { version: lower, expected, timeoutMs });
  }

  if (errorCode === ErrorCode.REBOOTSTRAP_REQUIRED && expected) {
    throw new ConnectionError(
      'WRONG_BROKER',
      `${channel.target} leads to another broker than broker ${expected.nodeId} of cluster ${expected.clusterId}.`,
    );
  }

  if (errorCode !== ErrorCode.NONE)
    throw retriableBrokerError(errorCode, `agree on API versions with ${channel.target}`);
  return decode(channel, ApiVersions, version, frame);
}
