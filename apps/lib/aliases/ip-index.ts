export type { PseudoHeader as Envelope } from '../ip/datagram.ts';
export * from '../ip/index.ts';
