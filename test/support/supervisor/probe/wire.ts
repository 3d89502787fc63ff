export const ERRAND_TYPE = 0x88b6;
export const HEADER_SIZE = 14;
