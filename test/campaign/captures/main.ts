// Compares the source address and IP length of each Ethernet frame in other people's captures with tshark's.
// npm run campaign -- captures FOLDER...     (such as tests/ of tcpdump and testing/btest/Traces/ of Zeek)
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { Datagram } from '../../../apps/lib/classify/datagram.ts';
import { parseIp } from '../../../apps/lib/index.ts';
import { PacketBuffer, packetMemory } from '../../../apps/lib/runtime/packet.ts';
import { pcap, readAll, saved } from '../../support/replay/captures.ts';

const ETHERNET = 1;
const FRAMES_PER_FILE = 100;
const FIELDS = ['frame.protocols', 'ip.src', 'ip.len', 'ipv6.src', 'ipv6.plen'];

function framesIn(file) {
  try {
    const { records } = readAll(readFileSync(file));
    const usable = records.filter(
      (one) => one.interface.linkType === ETHERNET && one.wireLength >= one.data.length,
    );
    return usable.slice(0, FRAMES_PER_FILE).map(({ data, wireLength }) => ({ file, data, wireLength }));
  } catch {
    // These collections hold files that are damaged on purpose.
    return [];
  }
}

function ours({ data, wireLength }) {
  const packet = new PacketBuffer(packetMemory(new Uint8Array(data).buffer), 0, 0, data.length);
  packet.missing = wireLength - data.length;
  const datagram = new Datagram();
  datagram.read(packet.hold(0, data.length));
  if (datagram.version === 0) return datagram.malformed ? 'malformed' : 'not IP';
  const source = Buffer.from(datagram.addresses.buffer, 0, datagram.version === 4 ? 4 : 16).swap32();
  return `${source.toString('hex')} ${datagram.bytes}`;
}

/** The outermost IP header, and the layers up to it. */
function theirs(line) {
  const [protocols, source4, length4, source6, length6] = line.split('\t');
  const [layers] = /^.*?:(ip|ipv6)(?=:|$)/.exec(protocols) ?? [protocols];
  const [source, length] = layers.endsWith(':ip')
    ? [source4, Number(length4)]
    : [source6, Number(length6) + 40];
  const isIp = /:(ip|ipv6)$/.test(layers) && source;
  return { layers, reading: isIp ? `${Buffer.from(parseIp(source)).toString('hex')} ${length}` : 'not IP' };
}

const files = process.argv
  .slice(2)
  .flatMap((folder) => globSync(join(folder, '**/*.{pcap,pcapng,trace,cap}')));
const frames = files.sort().flatMap(framesIn);
if (frames.length === 0) {
  console.error('Usage: npm run campaign -- captures FOLDER...\nThe folders must hold Ethernet captures.');
  process.exit(2);
}
const transports = ['tcp', 'udp', 'sctp'].flatMap((name) => ['--disable-protocol', name]);
const fields = FIELDS.flatMap((name) => ['-e', name]);
const { stdout } = await execa(
  'tshark',
  ['-n', '-r', saved(pcap(frames)), ...transports, '-Tfields', '-Eoccurrence=f', ...fields],
  { maxBuffer: 1e9 },
);

const outcomes = { equal: [], malformed: [], different: [] };
for (const [index, line] of stdout.split('\n').entries()) {
  const [{ layers, reading }, own] = [theirs(line), ours(frames[index])];
  const outcome = own === reading ? 'equal' : own === 'malformed' ? 'malformed' : 'different';
  outcomes[outcome].push({
    file: frames[index].file,
    text: `${layers}: tshark ${reading}, NetCounter ${own}`,
  });
}
for (const [outcome, list] of Object.entries(outcomes)) {
  const byFile = Map.groupBy(list, ({ file }) => file);
  console.log(`${outcome}: ${list.length} frames in ${byFile.size} files`);
  if (outcome === 'equal') continue;
  for (const [file, found] of byFile) console.log(`  ${file} (${found.length}) ${found[0].text}`);
}
