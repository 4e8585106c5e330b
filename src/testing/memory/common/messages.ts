import type { Api, Decoded, Encodable } from '../../../protocol/schema/index.js';

/** The body of a request, as the broker decodes it. */
export type RequestData<A extends Api> = Decoded<A['request']['fields']>;

/** The body of a response. The engine never throttles, so handlers omit `throttleTimeMs`. */
export type ResponseData<A extends Api> = Omit<Encodable<A['response']['fields']>, 'throttleTimeMs'>;
