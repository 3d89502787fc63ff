import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { type AddressInfo, isIPv6 } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ROUTES, sameSecret } from '../lib/billing/wire.ts';
import { BadInput } from '../lib/config/errors.ts';
import { type Config, parseListen } from './config.ts';
import { caveatsOf, checkExport, type Export, exportTable, FORMATS, TABLES } from './export/tables.ts';
import { Intake } from './intake.ts';
import { renderPage } from './page/page.ts';
import { oneOf, PARAMETERS, parseQuery, type QueryText } from './query.ts';
import { Refusal } from './refusal.ts';
import { latestReading } from './store/clocks.ts';
import type { Database } from './store/database.ts';
import { openDatabase } from './store/open.ts';

export interface Mediator {
  url: string;
  close(): Promise<void>;
}

const CONTENT_TYPES = {
  csv: 'text/csv; charset=utf-8',
  jsonl: 'application/x-ndjson',
  ipfix: 'application/ipfix',
};

/** The page runs no script, so a user's name cannot become one even if escaping failed. */
const SAFETY_HEADERS = new Map([
  [
    'content-security-policy',
    "default-src 'none'; style-src 'self'; form-action 'self'; frame-ancestors 'none'",
  ],
  ['x-content-type-options', 'nosniff'],
  ['cache-control', 'no-store'],
]);

/** A reader that stalls must not hold a database connection for ever. */
const IDLE_MS = 300_000;

/** Clients and proxies refuse long headers. */
const MAX_CAVEAT_BYTES = 3000;

function isOperator({ operators }: Config, request: IncomingMessage): boolean {
  const [, encoded = ''] = /^Basic (.*)$/i.exec(request.headers.authorization ?? '') ?? [];
  const given = Buffer.from(encoded, 'base64').toString();
  return Object.entries(operators).some(([name, password]) => sameSecret(given, `${name}:${password}`));
}

function queryTextOf({ searchParams }: URL): QueryText {
  for (const name of searchParams.keys()) oneOf('parameter', name, [...PARAMETERS, 'all']);
  const all = !['0', 'false', null].includes(searchParams.get('all'));
  return { ...Object.fromEntries(searchParams), all };
}

/** A program reads the header, and a person who downloads the file sees its name. */
function markIncomplete(response: ServerResponse, { table, format }: Export, caveats: string[]): void {
  const text = caveats
    .join(' ')
    .toWellFormed()
    .replace(/[^ -$&-~]+/g, encodeURIComponent);
  const shown =
    text.length > MAX_CAVEAT_BYTES ? `${text.slice(0, text.lastIndexOf(' ', MAX_CAVEAT_BYTES))} ...` : text;
  response.setHeader('nettap-incomplete', shown);
  response.setHeader('content-disposition', `inline; filename="${table}-incomplete.${format}"`);
}

async function serveOperator(
  config: Config,
  database: Database,
  url: URL,
  response: ServerResponse,
): Promise<void> {
  const file = /^\/v1\/(\w+)\.(\w+)$/.exec(url.pathname);
  if (url.pathname === '/') {
    const page = await database.read((sql) => renderPage(sql, config, queryTextOf(url)));
    response.setHeader('content-type', 'text/html; charset=utf-8').end(page);
  } else if (url.pathname === '/style.css') {
    response
      .setHeader('content-type', 'text/css')
      .end(readFileSync(join(import.meta.dirname, 'page/style.css')));
  } else if (file) {
    const [table, format] = [oneOf('table', file[1], TABLES), oneOf('format', file[2], FORMATS)];
    const wanted = { table, format, query: parseQuery(queryTextOf(url), config.zone) };
    checkExport(wanted);
    response.setHeader('content-type', CONTENT_TYPES[format]);
    await database.read(async (sql) => {
      const caveats = await caveatsOf(sql, config, wanted);
      if (caveats.length > 0) markIncomplete(response, wanted, caveats);
      await pipeline(exportTable(sql, config, wanted), response);
    });
  } else throw new Refusal(404, 'There is no such page.');
}

function refuse(error: unknown, request: IncomingMessage, response: ServerResponse): void {
  const { message, code } = error as NodeJS.ErrnoException;
  const expected = error instanceof Refusal || error instanceof BadInput;
  if (!expected) console.error(`${request.method} ${request.url} failed: ${message || code}`);
  // Breaking the connection tells the client that what it has is not whole.
  if (response.headersSent) {
    response.destroy();
    return;
  }
  if (error instanceof Refusal) response.statusCode = error.status;
  else response.statusCode = expected ? 400 : 503;
  if (response.statusCode === 401)
    response.setHeader('www-authenticate', 'Basic realm="NetMediator", charset="UTF-8"');
  response.setHeader('content-type', 'text/plain; charset=utf-8');
  response.end(`${expected ? message : 'The mediator cannot do this now; its log says why.'}\n`);
}

function makeServer({ tls }: Config): Server {
  if (!tls) return createServer();
  try {
    return createSecureServer({ cert: readFileSync(tls.certificate), key: readFileSync(tls.key) });
  } catch (error) {
    throw new BadInput(`Cannot use ${tls.certificate} and ${tls.key}: ${(error as Error).message}.`);
  }
}

export async function startMediator(config: Config): Promise<Mediator> {
  const { host, port } = parseListen(config.listen);
  const server = makeServer(config).setTimeout(IDLE_MS);
  const database = await openDatabase(config.database, { create: true });
  const intake = new Intake(config, database, await database.read(latestReading));

  async function route(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const url = URL.parse(request.url ?? '', 'http://mediator');
    if (!url) throw new Refusal(400, 'This is no URL.');
    response.setHeaders(SAFETY_HEADERS);
    const fromCounter = request.method === 'POST' && Object.values<string>(ROUTES).includes(url.pathname);
    if (fromCounter) return intake.handle(url.pathname, request, response);
    if (!isOperator(config, request)) throw new Refusal(401, "Give an operator's name and password.");
    if (request.method !== 'GET') throw new Refusal(405, 'Only GET is served here.');
    return serveOperator(config, database, url, response);
  }

  server.on('request', (request, response) => {
    route(request, response).catch((error) => refuse(error, request, response));
  });
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    await database.close();
    throw error;
  }
  const bound = (server.address() as AddressInfo).port;
  return {
    url: `${config.tls ? 'https' : 'http'}://${isIPv6(host) ? `[${host}]` : host}:${bound}`,
    async close(): Promise<void> {
      // A counter that loses its answer sends the batch again.
      server.close().closeAllConnections();
      await database.close();
    },
  };
}
