/** Usage as IPFIX messages (RFC 7011). Laid end to end they are an IPFIX file (RFC 5655). */
import type { Dimension } from '../query.ts';
import type { Line } from '../store/usage.ts';

const VERSION = 10;
const MESSAGE_HEADER = 16;
const SET_HEADER = 4;
const TEMPLATE_SET = 2;
const FIRST_TEMPLATE = 256;
const VARIABLE = 65535;
const LONG_STRING = 255;
const OBSERVATION_DOMAIN = 1;
/** A message fits one UDP datagram on a usual path. */
const MESSAGE_SIZE = 1400;
/** For a collector that lost the datagram with the templates. */
const MESSAGES_PER_TEMPLATE = 20;

interface Field {
  /** From IANA's registry of information elements. */
  id: number;
  length: number;
  dimension?: Dimension;
  encode(line: Line): Buffer;
}

function words(...values: number[]): Buffer {
  const data = Buffer.alloc(values.length * 2);
  for (const [index, value] of values.entries()) data.writeUInt16BE(value, index * 2);
  return data;
}

function unsigned64(id: number, name: 'start' | 'end' | 'bytes' | 'packets' | 'flows'): Field {
  const encode = (line: Line): Buffer => {
    const data = Buffer.alloc(8);
    data.writeBigUInt64BE(line[name] < 0 ? 0n : BigInt(line[name]));
    return data;
  };
  return { id, length: 8, encode };
}

function string(id: number, dimension: Dimension): Field {
  const encode = (line: Line): Buffer => {
    const text = Buffer.from(line[dimension] ?? '');
    const length =
      text.length < LONG_STRING ? [Buffer.of(text.length)] : [Buffer.of(LONG_STRING), words(text.length)];
    return Buffer.concat([...length, text]);
  };
  return { id, length: VARIABLE, dimension, encode };
}

const FIELDS = {
  flowStartMilliseconds: unsigned64(152, 'start'),
  flowEndMilliseconds: unsigned64(153, 'end'),
  octetDeltaCount: unsigned64(1, 'bytes'),
  packetDeltaCount: unsigned64(2, 'packets'),
  originalFlowsPresent: unsigned64(375, 'flows'),
  /** A user has no one address, but pmacct discards records that lack this field. */
  sourceIPv4Address: { id: 8, length: 4, encode: () => Buffer.alloc(4) },
  /** 0 is ingress: into the provider's network, from the user. */
  flowDirection: {
    id: 61,
    length: 1,
    dimension: 'direction',
    encode: (line) => Buffer.of(line.direction === 'up' ? 0 : 1),
  },
  userName: string(371, 'user'),
  applicationName: string(96, 'service'),
  applicationCategoryName: string(372, 'class'),
  observationDomainName: string(300, 'counter'),
} satisfies Record<string, Field>;

function set(id: number, content: Buffer[]): Buffer {
  const body = Buffer.concat(content);
  return Buffer.concat([words(id, SET_HEADER + body.length), body]);
}

/** `sequence` counts the data records of all earlier messages. */
function message(sets: Buffer[], sequence: number): Buffer {
  const data = Buffer.concat([Buffer.alloc(MESSAGE_HEADER), ...sets]);
  words(VERSION, data.length).copy(data);
  data.writeUInt32BE(Math.floor(Date.now() / 1000), 4);
  data.writeUInt32BE(sequence % 2 ** 32, 8);
  data.writeUInt32BE(OBSERVATION_DOMAIN, 12);
  return data;
}

export async function* ipfix(by: Dimension[], lines: AsyncIterable<Line>): AsyncGenerator<Buffer> {
  const fields = Object.values<Field>(FIELDS).filter(({ dimension }) => !dimension || by.includes(dimension));
  // flowDirection has no value for "unknown", so such lines use a second template without it.
  const templates = [fields, fields.filter((field) => field !== FIELDS.flowDirection)];
  const templateSet = set(
    TEMPLATE_SET,
    templates.map((list, index) =>
      words(FIRST_TEMPLATE + index, list.length, ...list.flatMap(({ id, length }) => [id, length])),
    ),
  );
  const room = MESSAGE_SIZE - MESSAGE_HEADER - templateSet.length - templates.length * SET_HEADER;

  let pending: Buffer[][] = templates.map(() => []);
  let size = 0;
  let messages = 0;
  let sequence = 0;
  const flush = (): Buffer => {
    const sets = pending.flatMap((list, index) =>
      list.length > 0 ? [set(FIRST_TEMPLATE + index, list)] : [],
    );
    const data = message(messages++ % MESSAGES_PER_TEMPLATE === 0 ? [templateSet, ...sets] : sets, sequence);
    sequence += pending.flat().length;
    pending = templates.map(() => []);
    size = 0;
    return data;
  };
  for await (const line of lines) {
    const index = line.direction === 'unknown' ? 1 : 0;
    const record = Buffer.concat(templates[index].map((field) => field.encode(line)));
    if (size > 0 && size + record.length > room) yield flush();
    pending[index].push(record);
    size += record.length;
  }
  yield flush();
}
