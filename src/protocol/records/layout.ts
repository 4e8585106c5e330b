/** The byte positions of the fields in a record batch of format v2, counted from the batch's first byte. */

export const BASE_OFFSET = 0;
export const LENGTH = 8;
export const LEADER_EPOCH = 12;
export const MAGIC = 16;
export const CRC = 17;
export const ATTRIBUTES = 21;
export const LAST_OFFSET_DELTA = 23;
export const BASE_TIMESTAMP = 27;
export const MAX_TIMESTAMP = 35;
export const PRODUCER_ID = 43;
export const PRODUCER_EPOCH = 51;
export const BASE_SEQUENCE = 53;
export const RECORD_COUNT = 57;
export const HEADER_BYTES = 61;

/** The size of the base offset and length fields, which the batch's length does not include. */
export const LOG_OVERHEAD = 12;

export const FORMAT_VERSION = 2;

export const COMPRESSION_MASK = 0b111;
export const LOG_APPEND_TIME_FLAG = 1 << 3;
export const TRANSACTIONAL_FLAG = 1 << 4;
export const CONTROL_FLAG = 1 << 5;
