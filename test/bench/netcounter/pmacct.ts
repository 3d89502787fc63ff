// `nettap replay netcounter` and pmacctd make the same sums of one capture.
import assert from 'node:assert/strict';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { table } from '../../../image/core/text.ts';
import { nettap, temporaryDirectory } from '../../support/cli.ts';
import { jsonLines, sum } from '../../support/netmediator/mediator.ts';
import { PORTS, staticUsers, Traffic } from './traffic.ts';

const USERS = 10_000;
const FLOWS = 100_000;
const PACKETS = 8_000_000;
const PER_WRITE = 10_000;
const RUNS = 2;
/** Little-endian pcap 2.4 of Ethernet frames. */
const PCAP_HEADER = Buffer.from(Uint32Array.of(0xa1b2c3d4, 0x40002, 0, 0, 65_535, 1).buffer);
const RECORD_HEADER = 16;

function writeCapture(path) {
  const traffic = new Traffic(USERS, FLOWS);
  const { length } = traffic.frame;
  const record = Buffer.concat([Buffer.from(Uint32Array.of(0, 0, length, length).buffer), traffic.frame]);
  const block = Buffer.alloc(PER_WRITE * record.length, record);
  const view = new DataView(block.buffer, block.byteOffset);
  writeFileSync(path, PCAP_HEADER);
  for (let packet = 0; packet < PACKETS; ) {
    for (let at = 0; at < block.length; at += record.length, packet++) {
      view.setUint32(at, 1_800_000_000 + Math.floor(packet / 1e5), true);
      view.setUint32(at + 4, (packet % 1e5) * 10, true);
      traffic.write(view, at + RECORD_HEADER, traffic.flowOf(packet));
    }
    appendFileSync(path, block);
  }
}

/** Seconds of processor time that this process's finished children have taken: cutime and cstime in proc(5). */
function childSeconds() {
  const fields = readFileSync('/proc/self/stat', 'utf8').split(') ')[1].split(' ');
  return (Number(fields[13]) + Number(fields[14])) / 100;
}

function prepare(folder, capture) {
  const file = (name, text) => {
    writeFileSync(join(folder, name), text);
    return join(folder, name);
  };
  const ports = [...new Set(PORTS)];
  const services = Object.fromEntries(ports.map((port) => [`port ${port}`, [port]]));
  const settings = file('settings.json', JSON.stringify({ users: staticUsers(USERS), services }));
  const out = join(folder, 'out.json');
  // Other networks and ports become zero, which leaves a record for each user, service and direction.
  const fields = {
    pcap_savefile: capture,
    aggregate: 'src_host,dst_host,src_port,dst_port',
    networks_file: file('networks', '10.0.0.0/8\n'),
    networks_file_filter: true,
    ports_file: file('ports', `${ports.join('\n')}\n`),
    plugins: 'print',
    // pmacctd pauses after each buffer. With larger ones it outruns its plugin, and loses packets at the end.
    plugin_buffer_size: 1 << 17,
    plugin_pipe_size: 1 << 30,
    print_cache_entries: 262_139,
    print_refresh_time: 3600,
    print_output: 'json',
    print_output_file: out,
  };
  const lines = Object.entries(fields).map(([name, value]) => `${name}: ${value}\n`);
  const config = file('pmacctd.conf', lines.join(''));
  const replay = ['replay', 'netcounter', capture, '--settings', settings];
  return {
    out,
    programs: {
      pmacctd: () => execa('/usr/sbin/pmacctd', ['-f', config]),
      NetCounter: () => nettap(replay, { reject: true, stdout: { file: out } }),
    },
  };
}

export async function againstPmacct() {
  const folder = temporaryDirectory();
  const capture = join(folder, 'capture.pcap');
  writeCapture(capture);
  const { out, programs } = prepare(folder, capture);
  const best = {};
  const answers = new Set();
  for (let run = 0; run < RUNS; run++) {
    for (const [name, program] of Object.entries(programs)) {
      const [began, before] = [performance.now(), childSeconds()];
      await program();
      const times = [childSeconds() - before, (performance.now() - began) / 1000];
      best[name] = times.map((time, index) => Math.min(time, best[name]?.[index] ?? time));
      const records = jsonLines(readFileSync(out, 'utf8'));
      answers.add(`${records.length} records, ${sum(records, 'packets')} packets, ${sum(records)} bytes`);
    }
  }
  assert.equal(answers.size, 1, [...answers].join('; '));
  const ratios = best.pmacctd.map((time, index) => time / best.NetCounter[index]);
  const rows = Object.entries({ ...best, 'times faster': ratios });
  console.log(`A capture of ${USERS} users and ${FLOWS} flows. Both gave ${[...answers]}.`);
  console.log(
    table([
      ['', 'PROCESSOR SECONDS', 'SECONDS'],
      ...rows.map(([name, times]) => [name, ...times.map((time) => time.toFixed(2))]),
    ]),
  );
}
