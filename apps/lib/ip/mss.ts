/** Lowers the segment size that a passing SYN announces, for paths on which "too big" errors get lost. */
import type { Packet } from '../api.ts';
import { adjustChecksum16 } from '../checksum.ts';
import { Ipv6View } from '../headers/ipv6.ts';
import { optionsIn } from '../headers/options.ts';
import { TCP_HEADER, TcpFlag, TcpView } from '../headers/transport.ts';
import { Protocol } from '../headers/view.ts';
import { readHeader, versionIn } from './datagram.ts';

/** RFC 9293 section 3.2, and RFC 5925. */
const OPTION = { mss: 2, authentication: 29 };
const MSS_OPTION_LENGTH = 4;

const tcp = new TcpView();

function swapBytes(word: number): number {
  return ((word & 0xff) << 8) | (word >> 8);
}

/** Makes the segments that answer a SYN fit `mtu`. A SYN whose options are signed, by AH or TCP-AO, stays. */
export function clampMss(packet: Packet, mtu: number): void {
  const header = readHeader(packet);
  if (header?.protocol !== Protocol.tcp || header.fragmentOffset !== 0) return;
  if (!tcp.read(packet, header.payload) || !(tcp.flags & TcpFlag.syn)) return;
  if (header instanceof Ipv6View && header.authenticated) return;
  const segment = packet.frame().subarray(tcp.at, tcp.payload);
  const options = [...optionsIn(segment.subarray(TCP_HEADER))];
  if (options.some(([kind]) => kind === OPTION.authentication)) return;

  const most = mtu - versionIn(packet).headerSize - TCP_HEADER;
  for (const option of options) {
    if (option[0] !== OPTION.mss || option[1] !== MSS_OPTION_LENGTH || option.length !== option[1]) continue;
    const announced = option.readUInt16BE(2);
    if (announced <= most) continue;
    option.writeUInt16BE(most, 2);
    // At an odd position, the value lies across two words of the checksum.
    const odd = (option.byteOffset - segment.byteOffset) % 2 === 1;
    const [before, after] = odd ? [announced, most].map(swapBytes) : [announced, most];
    tcp.checksum = adjustChecksum16(tcp.checksum, before, after);
  }
}
