/** Fetch sessions (KIP-227) and share sessions (KIP-932) number their requests in the same way. */
export const OPENING_EPOCH = 0;
export const CLOSING_EPOCH = -1;

/** After the highest int32 it wraps around to 1, because 0 would open a new session. */
export function nextEpoch(epoch: number): number {
  return (epoch % 0x7fffffff) + 1;
}
