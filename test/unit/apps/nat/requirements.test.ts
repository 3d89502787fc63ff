/** RFC 4787, 5382, 5508 and 7857, a requirement at a time. docs/applications/nat.md lists those that are not met. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { icmp, tcp, udp, words } from '../../../support/frames.ts';
import { seeded } from '../../../support/random.ts';
import {
  decodeDatagram,
  FAR,
  GATEWAY,
  HOST,
  mend,
  NETWORK,
  OTHER_HOST,
  only,
  PUBLIC,
  rejoin,
  reply,
  split,
  start,
} from '../../../support/routing/rig.ts';

const MINUTE = 60_000;
const [FIN, SYN, RST, ACK] = [1, 2, 4, 16];
const OUT = { from: HOST, fromPort: 5000, to: FAR, toPort: 7000 };
const BACK = reply({ ...OUT, from: PUBLIC });
const ELSEWHERE = '203.0.113.1';
const TWO_ADDRESSES = {
  interfaces: {
    ...NETWORK.interfaces,
    outside: { addresses: [`${PUBLIC}/24`, '192.0.2.2/24', '2001:db8:2::1/64'] },
  },
};

const syn = (fields) => tcp({ ...fields, flags: SYN });
const out = (rig, frame, fields) => only(rig.send('inside', frame), { port: 'outside', ...fields });
const getsIn = (rig, frame) => rig.send('outside', frame).some(({ port }) => port === 'inside');
const error = ({ frame }, fields) => icmp({ icmpType: 3, code: 3, payload: frame.subarray(14), ...fields });
const fromGateway = (sent, fields) => error(sent, { from: GATEWAY, to: PUBLIC, ...fields });
const echoId = ({ payload }) => payload.readUInt16BE(4);

function establish(rig) {
  out(rig, syn(OUT));
  assert(getsIn(rig, tcp({ ...BACK, flags: SYN | ACK })));
  return out(rig, tcp(OUT));
}

/** Asserts that the one flow ends after this long, and not before. */
function lasts(rig, milliseconds) {
  rig.advance(milliseconds);
  assert.equal(rig.counters.nat_flows, 1);
  rig.advance(10_000);
  assert.equal(rig.counters.nat_flows, 0);
}

function requirement(name, check, settings = {}) {
  test(`RFC ${name}`, async () => check(await start('nat', settings)));
}

for (const [rfc, make, numbers] of [
  [4787, udp, { mapping: 1, overloading: 3, filtering: 8, hairpin: 9, gateways: 10, icmp: 12 }],
  [5382, syn, { mapping: 1, overloading: 7, filtering: 3, hairpin: 8, gateways: 6, icmp: '9 and 10' }],
]) {
  requirement(`${rfc} REQ-${numbers.mapping}: a mapping is the same for every peer`, (rig) => {
    out(rig, make({ ...OUT, from: OTHER_HOST }));
    const { fromPort } = out(rig, make(OUT));
    for (const peer of [{ to: ELSEWHERE }, { toPort: 1 }]) out(rig, make({ ...OUT, ...peer }), { fromPort });
  });

  requirement(`${rfc} REQ-${numbers.overloading}: two hosts never share a port`, (rig) => {
    out(rig, make(OUT), { fromPort: 5000 });
    assert.notEqual(out(rig, make({ ...OUT, from: OTHER_HOST, to: ELSEWHERE })).fromPort, 5000);
  });

  for (const [filtering, expected] of Object.entries({
    'endpoint-independent': [true, true, true],
    'address-dependent': [true, true, false],
    'address-and-port-dependent': [true, false, false],
  })) {
    const check = (rig) => {
      out(rig, make(OUT));
      const callers = [BACK, { ...BACK, fromPort: 54 }, { ...BACK, from: ELSEWHERE }];
      assert.deepEqual(
        callers.map((caller) => getsIn(rig, make(caller))),
        expected,
      );
    };
    requirement(`${rfc} REQ-${numbers.filtering}: filtering that is ${filtering}`, check, { filtering });
  }

  requirement(
    `${rfc} REQ-${numbers.hairpin}: hosts inside reach each other, from their outside ports`,
    (rig) => {
      out(rig, make(OUT));
      const call = make({ from: OTHER_HOST, fromPort: 6000, to: PUBLIC, toPort: 5000 });
      const turned = only(rig.send('inside', call), { from: PUBLIC, fromPort: 6000, to: HOST, toPort: 5000 });
      only(rig.send('inside', make(reply(turned))), { from: PUBLIC, fromPort: 5000, to: OTHER_HOST });
    },
  );

  requirement(`${rfc} REQ-${numbers.gateways}: no payload is rewritten`, (rig) => {
    const payload = 'PORT 192,168,1,2,19,136\r\nContact: <sip:a@192.168.1.2:5000>\r\n';
    for (const toPort of [21, 5060])
      assert(String(out(rig, make({ ...OUT, toPort, payload })).payload).endsWith(payload));
  });

  requirement(`${rfc} REQ-${numbers.icmp}: errors pass from any router, and end no mapping`, (rig) => {
    const sent = out(rig, make(OUT));
    for (const code of [0, 1, 2, 3, 4, 13]) {
      only(rig.send('outside', fromGateway(sent, { from: ELSEWHERE, code })), {
        to: HOST,
        icmp: `3/${code}`,
      });
    }
    assert(getsIn(rig, make(BACK)));
  });
}

requirement(
  '4787 REQ-2, 7857 section 4: a host keeps one outside address',
  (rig) => {
    const addresses = [HOST, OTHER_HOST].map((from) =>
      [udp, syn, icmp].map((make, fromPort) => out(rig, make({ ...OUT, from, fromPort })).from),
    );
    assert.deepEqual(addresses, [Array(3).fill(PUBLIC), Array(3).fill('192.0.2.2')]);
  },
  TWO_ADDRESSES,
);

requirement(
  '4787 REQ-3a and 4, 7857 sections 8 and 9: a port that is taken gives way to a random one of its range and parity',
  (rig) => {
    for (const fromPort of [123, 500, 5000, 5001]) {
      const moved = Array.from(
        { length: 8 },
        (_, host) => out(rig, udp({ ...OUT, from: `192.168.1.${10 + host}`, fromPort })).fromPort,
      );
      assert.deepEqual([moved[0], new Set(moved).size], [fromPort, 8]);
      assert(moved.every((port) => port % 2 === fromPort % 2 && port < 1024 === fromPort < 1024));
      assert(new Set(moved.slice(1).map((port, at) => port - moved[at])).size > 2);
    }
  },
);

requirement('4787 REQ-5: UDP lasts five minutes', (rig) => {
  out(rig, udp(OUT));
  lasts(rig, 5 * MINUTE);
});

requirement('4787 REQ-6: packets of either direction refresh a mapping', (rig) => {
  for (const [side, fields] of [
    ['inside', OUT],
    ['inside', OUT],
    ['outside', BACK],
  ]) {
    only(rig.send(side, udp(fields)), { protocol: 17 });
    rig.advance(4 * MINUTE);
  }
  lasts(rig, MINUTE);
});

test('RFC 4787 REQ-7: the outside network cannot be an inside one too', async () => {
  const interfaces = { inside: { addresses: ['192.0.2.9/24'] }, outside: { addresses: [`${PUBLIC}/24`] } };
  await assert.rejects(start('nat', { interfaces }), /is on the port "inside" too/);
});

requirement('4787 REQ-11: mapping and filtering stay the same after a collision', (rig) => {
  out(rig, udp({ ...OUT, from: OTHER_HOST }));
  const { fromPort: toPort } = out(rig, udp(OUT));
  out(rig, udp({ ...OUT, toPort: 9 }), { fromPort: toPort });
  const callers = [{ fromPort: 54 }, { from: ELSEWHERE }];
  assert.deepEqual(
    callers.map((caller) => getsIn(rig, udp({ ...BACK, toPort, ...caller }))),
    [true, false],
  );
});

requirement('4787 REQ-13, 5508 section 7.1: what is too big is reported, or split in order', (rig) => {
  const large = { ...OUT, payload: Buffer.alloc(1400) };
  const report = only(rig.send('inside', udp({ ...large, fragment: 0x4000 })), { to: HOST, icmp: '3/4' });
  assert.equal(report.payload.readUInt16BE(6), 1400);
  assert.deepEqual(
    rig.send('inside', udp(large)).map(({ fragment }) => fragment),
    [0x2000, 1376 / 8],
  );
});

requirement('4787 REQ-14: fragments pass in any order, and a flood of them stops nothing else', (rig) => {
  const payload = seeded(2).bytes(5000);
  for (let id = 100; id < 400; id++) rig.send('outside', split(udp({ ...BACK, payload }), 1000, id)[1]);
  const sent = rejoin(rig.send('inside', ...split(udp({ ...OUT, payload }), 1480).reverse()));
  assert.deepEqual([sent.from, sent.payload.subarray(8)], [PUBLIC, payload]);
  const back = rejoin(rig.send('outside', ...split(udp({ ...BACK, payload }), 1000).reverse()));
  assert.deepEqual([back.to, back.payload.subarray(8)], [HOST, payload]);
});

requirement("5382 REQ-2: a simultaneous open succeeds, even after a reset from the peer's NAT", (rig) => {
  out(rig, syn(OUT));
  assert(getsIn(rig, tcp({ ...BACK, flags: RST | ACK })) && getsIn(rig, syn(BACK)));
  out(rig, tcp({ ...OUT, flags: SYN | ACK }), { fromPort: 5000 });
  assert(getsIn(rig, tcp({ ...BACK, flags: SYN | ACK })));
  lasts(rig, 124 * MINUTE);
});

requirement('5382 REQ-4: an unsolicited SYN gets no answer', (rig) => {
  rig.arrive('outside', syn(BACK));
  rig.arrive('inside', syn({ ...OUT, to: PUBLIC }));
  rig.advance(7000);
  assert.deepEqual(rig.output(), []);
  establish(rig);
});

requirement(
  '5382 REQ-5, 7857 section 2: a connection lasts 124 minutes, and 4 while it opens or after it closed',
  (rig) => {
    out(rig, syn(OUT));
    lasts(rig, 4 * MINUTE);
    establish(rig);
    lasts(rig, 124 * MINUTE);
    establish(rig);
    out(rig, tcp({ ...OUT, flags: FIN | ACK }));
    assert(getsIn(rig, tcp({ ...BACK, flags: FIN | ACK })));
    lasts(rig, 4 * MINUTE);
  },
);

requirement('5508 REQ-1, 10a and 10b: queries pass, under one identifier for every peer', (rig) => {
  out(rig, icmp({ ...OUT, from: OTHER_HOST }));
  const id = echoId(out(rig, icmp(OUT)));
  for (const [query, answer] of [
    [8, 0],
    [13, 14],
    [17, 18],
  ]) {
    assert.equal(echoId(out(rig, icmp({ ...OUT, to: ELSEWHERE, icmpType: query }))), id);
    const answered = rig.send('outside', icmp({ ...BACK, from: ELSEWHERE, icmpType: answer, echoId: id }));
    assert.equal(echoId(only(answered, { to: HOST })), 1);
  }
});

requirement('5508 REQ-2 and 6, 7857 section 11: a query lasts a minute, whatever errors come', (rig) => {
  const sent = out(rig, icmp(OUT));
  rig.advance(50_000);
  assert(getsIn(rig, fromGateway(sent)));
  lasts(rig, 10_000);
});

requirement(
  "5508 REQ-3: an error's checksum and its quoted header's count, and the quoted payload's does not",
  (rig) => {
    const { frame } = out(rig, udp({ ...OUT, payload: 'data' }));
    const damaged = (at) => fromGateway({ frame: Buffer.from(frame).fill(0x55, at, at + 2) });
    const errors = [fromGateway({ frame }).fill(0x55, 36, 38), damaged(24), damaged(40)];
    assert.deepEqual(
      errors.map((each) => getsIn(rig, each)),
      [false, false, true],
    );
  },
);

requirement(
  '5508 REQ-3b and 3d: options in the quote are stepped over, and extensions behind it stay',
  (rig) => {
    const plain = udp(OUT);
    const withOptions = Buffer.concat([plain.subarray(0, 34), Buffer.from([1, 1, 1, 0]), plain.subarray(34)]);
    withOptions.set(words(0x4600, 32), 14);
    const extension = words(0x2000, 0xc5e1, 8, 0x0101, 0x0001, 0x2345);
    const payload = Buffer.concat([
      Buffer.concat([out(rig, mend(withOptions)).frame.subarray(14)], 128),
      extension,
    ]);
    const passed = only(
      rig.send('outside', icmp({ from: GATEWAY, to: PUBLIC, icmpType: 11, echoId: 32, payload })),
    );
    only([decodeDatagram(passed.payload.subarray(8))], OUT);
    assert.deepEqual(passed.payload.subarray(8 + 128), extension);
  },
);

requirement('5508 REQ-4: an error from outside is reverted, or dropped if it has no mapping', (rig) => {
  assert.deepEqual(rig.send('outside', fromGateway({ frame: udp({ ...OUT, from: PUBLIC }) })), []);
  const passed = only(rig.send('outside', fromGateway(out(rig, udp(OUT)))), {
    from: GATEWAY,
    to: HOST,
    icmp: '3/3',
  });
  assert.deepEqual(passed.payload.subarray(8), udp({ ...OUT, ttl: 63 }).subarray(14));
});

requirement('5508 REQ-5: so is one from inside, which leaves from the outside address', (rig) => {
  const router = { from: OTHER_HOST, to: FAR };
  assert.deepEqual(rig.send('inside', error({ frame: udp(reply(OUT)) }, router)), []);
  out(rig, udp(OUT));
  const passed = out(rig, error(only(rig.send('outside', udp(BACK))), router), { from: PUBLIC, icmp: '3/3' });
  assert.deepEqual(passed.payload.subarray(8), udp({ ...BACK, ttl: 63 }).subarray(14));
});

requirement('5508 REQ-7, 7857 section 12: an error about a hairpinned packet turns back too', (rig) => {
  out(rig, udp(OUT));
  const call = { from: OTHER_HOST, fromPort: 6000, to: PUBLIC, toPort: 5000 };
  const turned = only(rig.send('inside', udp(call)));
  const passed = only(rig.send('inside', error(turned, { from: HOST, to: PUBLIC })), {
    from: PUBLIC,
    to: OTHER_HOST,
  });
  only([decodeDatagram(passed.payload.subarray(8))], call);
});

requirement(
  '5508 REQ-8: a host hears when there is no room for its flow',
  (rig) => {
    establish(rig);
    only(rig.send('inside', udp(OUT)), { to: HOST, icmp: '3/13' });
  },
  { maxFlowsPerHost: 1 },
);

requirement('5508 REQ-10a and 10d: a spent hop is reported, and the appliance answers a ping', (rig) => {
  only(rig.send('inside', udp({ ...OUT, ttl: 1 })), { to: HOST, icmp: '11/0' });
  only(rig.send('outside', icmp(BACK)), { from: PUBLIC, icmp: '0/0' });
});

requirement('5508 REQ-10c and 11: obsolete messages, and those of one link, do not cross', (rig) => {
  const sent = out(rig, udp(OUT));
  for (const icmpType of [4, 5, 9]) assert(!getsIn(rig, fromGateway(sent, { icmpType })));
  for (const icmpType of [10, 15]) assert.deepEqual(rig.send('inside', icmp({ ...OUT, icmpType })), []);
});

requirement("5508 section 7: an error's DSCP is kept", (rig) => {
  const marked = mend(fromGateway(out(rig, udp(OUT))).fill(0xc0, 15, 16));
  assert.equal(only(rig.send('outside', marked)).frame[15], 0xc0);
});

requirement(
  '7857 section 2.1: opening and closed connections have time-outs of their own',
  (rig) => {
    out(rig, syn(OUT));
    lasts(rig, 30_000);
    establish(rig);
    out(rig, tcp({ ...OUT, flags: RST }));
    lasts(rig, MINUTE);
  },
  { timeouts: { tcpOpening: '30s', tcpClosed: '1m' } },
);

requirement(
  '7857 section 2.2: a reset passes, and the flow waits four minutes for a sign that it was forged',
  (rig) => {
    establish(rig);
    assert(getsIn(rig, tcp({ ...BACK, flags: RST })));
    rig.advance(4 * MINUTE);
    assert(getsIn(rig, tcp(BACK)));
    lasts(rig, 124 * MINUTE);
  },
);

requirement(
  '7857 sections 5 and 6: each protocol has its own mappings and filters',
  (rig) => {
    out(rig, udp(OUT));
    assert(!getsIn(rig, syn(BACK)));
    out(rig, syn({ ...OUT, from: OTHER_HOST }), { fromPort: 5000 });
  },
  { filtering: 'endpoint-independent' },
);

requirement(
  '7857 sections 7 and 7.1: a filtered packet refreshes no mapping, and nor does an error from inside',
  (rig) => {
    out(rig, udp(OUT));
    const delivered = only(rig.send('outside', udp(BACK)));
    rig.advance(4 * MINUTE);
    assert(!getsIn(rig, udp({ ...BACK, from: ELSEWHERE })));
    out(rig, error(delivered, { from: HOST, to: FAR }));
    lasts(rig, MINUTE);
  },
);

requirement('7857 section 10: what leaves in fragments gets an identification of its own', (rig) => {
  for (const size of [1000, 1480]) {
    const ids = [HOST, OTHER_HOST].map((from) => {
      const pieces = split(udp({ ...OUT, from, payload: Buffer.alloc(1440) }), size);
      return rig.send('inside', ...pieces)[0].frame.readUInt16BE(18);
    });
    assert.notEqual(ids[0], ids[1]);
  }
});
