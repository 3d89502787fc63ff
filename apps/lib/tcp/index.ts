/** TCP end points on tapped ports. docs/applications/host.md is the guide. */
export type { Peer } from '../ports.ts';
export { type CongestionControl, Reno } from './congestion.ts';
export type { Connection } from './connection.ts';
export type { ConnectionHandlers, Failure } from './path.ts';
export { ConnectionStream } from './stream.ts';
export { Tcp, type TcpOptions } from './tcp.ts';
