/** IPv4 and IPv6 on tapped ports. docs/applications/routing.md is the guide. */
export type { Datagram, Delivery, IcmpReport, ProtocolHandler, PseudoHeader } from './datagram.ts';
export { payloadChecksum } from './datagram.ts';
export { FastPath } from './fast.ts';
export { type Filter, Ip } from './ip.ts';
export type { Link } from './link.ts';
export type { IpSettings } from './settings.ts';
