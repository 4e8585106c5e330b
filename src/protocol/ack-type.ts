/** The acknowledge types of a share group, as encoded in ShareFetch and ShareAcknowledge. */
export const AckType = { gap: 0, accept: 1, release: 2, reject: 3, renew: 4 } as const;
export type AckType = (typeof AckType)[keyof typeof AckType];
