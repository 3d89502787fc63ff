/** Reads what counters send, and believes none of it unchecked. */
import { createGunzip } from 'node:zlib';
import {
  BATCH_FORMAT,
  type BatchHeader,
  type CounterStatus,
  DIRECTIONS,
  type UsageRecord,
} from '../lib/billing/records.ts';
import { compileSchema, explain } from '../lib/config/schema.ts';

/** Sending the same bytes again cannot help. */
export class Damaged extends Error {}
/** From a later release. The counter keeps it until the mediator has been upgraded. */
export class TooNew extends Error {}

const MAX_LINE = 65_536;
const MAX_RECORDS = 4_000_000;
/** A name of 253 bytes, each spelt \xNN. */
const MAX_NAME = 1024;
/** The start of the year 10000, past which dates have no plain form. */
export const MAX_TIME = 253_402_300_800_000;

const COUNT = { type: 'integer', minimum: 0, maximum: Number.MAX_SAFE_INTEGER };
const TIME = { type: 'integer', minimum: -MAX_TIME, maximum: MAX_TIME };
const PERIOD = { type: 'integer', minimum: 1, maximum: MAX_TIME };
const WORD = { type: 'string', pattern: '^[\\w-]{1,64}$' };

function object(properties: Record<string, object>, optional: Record<string, object> = {}): object {
  return { type: 'object', required: Object.keys(properties), properties: { ...properties, ...optional } };
}

function checker<T>(schema: object, what: string): (value: unknown) => T {
  const validate = compileSchema(schema, { allErrors: false, code: { optimize: true } });
  return (value) => {
    const [error] = validate(value);
    if (error) throw new Damaged(`in ${what}, ${explain(error, value).message}`);
    return value as T;
  };
}

const checkHeader = checker<BatchHeader>(
  object({
    format: { const: BATCH_FORMAT },
    run: WORD,
    sequence: { ...COUNT, minimum: 1 },
    since: TIME,
    start: TIME,
    end: TIME,
    period: PERIOD,
    records: { ...COUNT, maximum: MAX_RECORDS },
    gaps: {
      type: 'array',
      items: object({ start: { ...TIME, type: ['integer', 'null'] }, end: TIME, reason: WORD }),
    },
    warnings: { type: 'object', propertyNames: WORD, additionalProperties: COUNT },
  }),
  'the header',
);

// PostgreSQL cannot store a zero byte.
const NAME = { type: 'string', pattern: `^[^\\x00]{1,${MAX_NAME}}$`, patternHelp: 'a name' };

const checkRecord = checker<UsageRecord>(
  object({
    user: { ...NAME, type: ['string', 'null'] },
    service: NAME,
    direction: { enum: DIRECTIONS },
    bytes: COUNT,
    packets: COUNT,
    flows: COUNT,
    activeBytes: COUNT,
    activeMicros: COUNT,
  }),
  'a record',
);

const checkStatus = checker<CounterStatus>(
  object(
    {
      run: WORD,
      sequence: COUNT,
      period: PERIOD,
      sessions: COUNT,
      spooled: COUNT,
      durable: { type: 'boolean' },
    },
    {
      covered: object({ since: TIME, until: TIME }),
      clock: object({ since: TIME, formerSince: { type: 'array', items: TIME }, dispute: TIME }),
    },
  ),
  'the status',
);

function parse(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    throw new Damaged('a line is not JSON');
  }
}

export function readStatus(body: Buffer): CounterStatus {
  return checkStatus(parse(body.toString()));
}

async function* linesOf(batch: Buffer): AsyncGenerator<string> {
  let rest = '';
  try {
    for await (const text of createGunzip({ chunkSize: MAX_LINE }).end(batch).setEncoding('utf8')) {
      const lines = (rest + text).split('\n');
      rest = lines.pop() as string;
      if (rest.length > MAX_LINE) throw new Error(`a line is longer than ${MAX_LINE} bytes`);
      yield* lines;
    }
  } catch (error) {
    throw new Damaged(`the batch cannot be unpacked: ${(error as Error).message}`);
  }
  if (rest !== '') throw new Damaged('the last line is cut short');
}

async function* recordsOf(lines: AsyncIterable<string>, expected: number): AsyncGenerator<UsageRecord> {
  let count = 0;
  for await (const line of lines) {
    if (++count > expected) throw new Damaged(`the batch holds more than its ${expected} records`);
    yield checkRecord(parse(line));
  }
  if (count < expected) throw new Damaged(`the batch holds ${count} of its ${expected} records`);
}

/** Reading the records may throw too: a batch is whole only when they have all been read. */
export async function readBatch(
  batch: Buffer,
): Promise<{ header: BatchHeader; records: AsyncIterable<UsageRecord> }> {
  const lines = linesOf(batch);
  const first = parse((await lines.next()).value ?? '') as Partial<BatchHeader> | null;
  if (Number(first?.format) > BATCH_FORMAT) {
    throw new TooNew(`the batch has format ${first?.format}, and this mediator reads ${BATCH_FORMAT}`);
  }
  const header = checkHeader(first);
  if (header.end < header.start) throw new Damaged('the period ends before it starts');
  return { header, records: recordsOf(lines, header.records) };
}
