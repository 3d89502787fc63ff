import { defineApp, parseDuration } from '../lib/index.ts';
import { Ip } from '../lib/ip/index.ts';
import { Tcp } from '../lib/tcp/index.ts';
import { Udp } from '../lib/udp/index.ts';
import { serveEcho } from './echo.ts';
import { serveHttp } from './http.ts';
import type { Settings } from './settings.ts';
import validateBoard from './validate.ts';

/** Serves HTTP and echo on the tapped ports. */
export default defineApp<Settings>(async (net, settings) => {
  validateBoard(settings, net.ports);
  const { connections, bufferKiB, idleTimeout } = settings.tcp;
  const ip = new Ip(net, settings);
  const tcp = new Tcp(net, ip, {
    connections,
    buffer: bufferKiB * 1024,
    idleTimeout: parseDuration(idleTimeout),
  });
  await serveHttp(net, tcp, settings.http);
  if (settings.echo) serveEcho(net, tcp, new Udp(net, ip));
  ip.announce();

  return {
    receive: (packet, from) => ip.receive(packet, from),
    stop: () => tcp.abortAll(),
  };
});
