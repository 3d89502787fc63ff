import { refuse } from '../ip/settings.ts';
import { parseDuration } from '../units.ts';
import type { Stage } from './flows.ts';

export interface TranslatorSettings {
  maxFlows: number;
  timeouts: {
    udp: string;
    icmp: string;
    tcp: string;
    tcpTransitory: string;
    /** Each replaces `tcpTransitory` for its stage (RFC 7857, section 2.1). */
    tcpOpening?: string;
    tcpClosed?: string;
  };
}

/** In seconds: the least that RFC 4787 (REQ-5), RFC 5508 (REQ-2) and RFC 5382 (REQ-5) allow. */
export const SHORTEST_TIMEOUTS = {
  udp: 120,
  icmp: 60,
  tcp: 124 * 60,
  tcpTransitory: 240,
  // RFC 7857 lets these be shorter, and names no limit. This one covers three repeats of a SYN or FIN.
  tcpOpening: 10,
  tcpClosed: 10,
};

/** Seconds by stage. Throws a `SettingsError`. */
export function planTimeouts({ timeouts }: TranslatorSettings): Record<Stage, number> {
  const seconds = (name: keyof typeof timeouts): number => {
    const given = parseDuration(timeouts[name] ?? timeouts.tcpTransitory) / 1000;
    const least = SHORTEST_TIMEOUTS[name];
    if (given >= least) return given;
    refuse(['timeouts', name], `programs count on at least ${least > 60 ? `${least / 60}m` : `${least}s`}`);
  };
  seconds('tcpTransitory');
  return {
    udp: seconds('udp'),
    icmp: seconds('icmp'),
    opening: seconds('tcpOpening'),
    established: seconds('tcp'),
    closed: seconds('tcpClosed'),
  };
}
