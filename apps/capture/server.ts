/** Hands out the capture over HTTP, to those who know the token. */

import { type FileHandle, open } from 'node:fs/promises';
import type { Server, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import type { Net } from '../lib/index.ts';
import { pageServer } from '../lib/pages.ts';
import { wholeBlocks } from './blocks.ts';
import type { Recorder } from './recorder.ts';
import type { Settings } from './settings.ts';

const PCAPNG = { 'content-type': 'application/x-pcapng' };

/** Files of pcapng, one after another, are one file of pcapng. Open files outlive their turn in the ring. */
async function sendStored(recorder: Recorder, response: ServerResponse): Promise<void> {
  await using handles = new AsyncDisposableStack();
  const files: FileHandle[] = [];
  for (const path of await recorder.paths()) {
    const file = await open(path).catch(() => undefined);
    if (file) files.push(handles.use(file));
  }
  async function* content(): AsyncGenerator<Buffer> {
    if (files.length === 0) yield recorder.header;
    for (const file of files) yield* wholeBlocks(file.createReadStream({ autoClose: false }));
  }
  await pipeline(content, response.writeHead(200, PCAPNG));
}

export function serve(net: Net, recorder: Recorder, token: string, listen: Settings['listen']): Server {
  return pageServer(net, token, {
    '/stored.pcapng': (response) => sendStored(recorder, response).catch(() => response.destroy()),
    '/live.pcapng': (response) => recorder.watch(response.writeHead(200, PCAPNG)),
  }).listen(listen.port + net.instance, listen.address);
}
