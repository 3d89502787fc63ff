/** Paths that init and the supervisor share. */
import { label, type Role } from './partitions.ts';

/** In RAM. */
export const RUN = '/run/nettap';
/** An instance's number follows. */
export const HEARTBEAT_FIFO = `${RUN}/heartbeat-`;
/** /etc/resolv.conf links here. */
export const RESOLV_CONF = '/run/resolv.conf';
/** overlay/init/setup.c */
export const SETUP = '/usr/lib/nettap/setup';

export function deviceOf(role: Role): string {
  return `/dev/gpt/${label(role)}`;
}
