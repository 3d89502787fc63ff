/** Linux's own destination NAT in a namespace, as a box for histories.ts. */
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Namespace } from '../namespace.ts';
import { SERVERS, VIRTUAL } from './histories.ts';
import { decode, GATEWAY, MACS, NETWORK } from './rig.ts';

export async function netfilterBox() {
  const namespace = await Namespace.create('netfilter');
  const taps = namespace.start('python3', [join(import.meta.dirname, 'taps.py')], { buffer: false });
  const lines = createInterface(taps.stdout)[Symbol.asyncIterator]();
  await lines.next();
  const neighbour = (address, side) =>
    `neighbour add ${address} lladdr ${NETWORK.neighbours[address]} dev ${side}`;
  await namespace.ip(
    ...Object.entries(MACS).map(([side, mac]) => `link set ${side} address ${mac} up`),
    'address add 192.168.1.1/24 dev inside',
    ...VIRTUAL.map((address) => `address add ${address}/24 dev outside`),
    `route add default via ${GATEWAY}`,
    neighbour(GATEWAY, 'outside'),
    ...SERVERS.map((address) => neighbour(address, 'inside')),
  );
  await namespace.run('tee', ['/proc/sys/net/ipv4/ip_forward'], { input: '1' });
  return {
    async send(side, frame) {
      taps.stdin.write(`${side} ${MACS[side].replaceAll(':', '')}${frame.subarray(6).toString('hex')}\n`);
      const frames = (await lines.next()).value.split(' ').map((text) => Buffer.from(text, 'hex'));
      const isTcp = (sent) => sent.length > 34 && sent.readUInt16BE(12) === 0x0800 && sent[23] === 6;
      return frames.filter(isTcp).map(decode);
    },
    /** As a balancer that is built on netfilter does, this changes the rule and leaves the flows. */
    async setUp([server]) {
      const input = `flush ruleset
        table ip balance {
          chain before { type nat hook prerouting priority dstnat; ip daddr { ${VIRTUAL} } tcp dport 80 dnat to ${server}; }
          chain after { type nat hook postrouting priority srcnat; }
        }\n`;
      await namespace.run('nft', ['-f', '-'], { input });
    },
    [Symbol.dispose]: () => namespace.remove(),
  };
}
