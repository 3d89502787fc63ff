// npm run bench -- shaper [SECONDS]: iperf3 through the shaper, against the rates and weights that were set.
import { table } from '../../../image/core/text.ts';
import { runApp } from '../../support/host-app.ts';
import { iperfLab } from '../../support/transport/rigs.ts';

const SECONDS = Number(process.argv[2] ?? 10);
/** Left out of the measurement, as TCP finds its rate. */
const WARM_UP = 2;
const TOLERANCE = 0.05;
const FULL_FRAME = 1514;
/** The payload of a full frame. Linux's TCP sends time stamps. */
const PAYLOAD = { tcp: 1448, udp: 1472 };

const rated = (way) => [2, 10, 50].map((mbit) => ({ terms: { [way]: `${mbit}Mbit` }, mbit }));
const weighted = [1, 2, 5].map((weight) => ({ terms: { weight }, mbit: 5 * weight }));
const CASES = [
  { name: 'rates, down', protocol: 'tcp', users: rated('down') },
  { name: 'rates, up', protocol: 'tcp', up: true, users: rated('up') },
  { name: 'rates, down', protocol: 'udp', users: rated('down') },
  { name: 'weights 1:2:5', protocol: 'tcp', link: { down: '40Mbit' }, users: weighted },
  { name: 'weights 1:2:5', protocol: 'udp', link: { down: '40Mbit' }, users: weighted },
];

/** The receiver's own count, over the seconds in which every flow was surely running. */
function payloadRate(report, up) {
  const { intervals } = up ? report.server_output_json : report;
  const steady = intervals.slice(WARM_UP, WARM_UP + SECONDS).map(({ sum }) => sum);
  const total = (field) => steady.reduce((sum, interval) => sum + interval[field], 0);
  return (8 * total('bytes')) / total('seconds') / 1e6;
}

const rows = [['case', 'protocol', 'set, Mbit/s', 'frames', 'error', 'payload', 'error']];
for (const { name, protocol, up, link = {}, users } of CASES) {
  using lab = await iperfLab(users.length);
  const entries = users.map(({ terms }, at) => [`user${at}`, { addresses: [`10.0.0.${at + 1}`], ...terms }]);
  const settings = { link, users: Object.fromEntries(entries) };
  await using _shaper = await runApp({ namespace: lab.box, app: 'shaper', ports: lab.ports, settings });
  const measure = async ({ mbit }, at) => {
    const load = protocol === 'udp' ? ['-u', '-l', `${PAYLOAD.udp}`, '-b', `${1.5 * mbit}M`] : [];
    const args = ['-t', `${WARM_UP + SECONDS + 2}`, up ? '--get-server-output' : '-R', ...load];
    const payload = payloadRate(await lab.iperf(at + 1, args), up);
    const frames = (payload * FULL_FRAME) / PAYLOAD[protocol];
    if (!(Math.abs(frames / mbit - 1) <= TOLERANCE)) process.exitCode = 1;
    const shown = [frames, payload].flatMap((rate) => [
      rate.toFixed(2),
      `${(100 * (rate / mbit - 1)).toFixed(1)}%`,
    ]);
    return [name, protocol, `${mbit}`, ...shown];
  };
  rows.push(...(await Promise.all(users.map(measure))));
}
console.log(table(rows));
