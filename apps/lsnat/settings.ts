import { parseDuration, parseIp } from '../lib/index.ts';
import { type IpSettings, type Plan, refuse } from '../lib/ip/settings.ts';
import type { Service, TranslatorSettings } from '../lib/nat/index.ts';

export interface HealthSettings {
  /** The default is "tcp" for a TCP service, and else "ping". */
  type?: 'tcp' | 'http' | 'ping' | 'none';
  port?: number;
  path: string;
  host?: string;
  interval: string;
  fall: number;
  rise: number;
}

export interface ServiceSettings {
  protocol: 'tcp' | 'udp';
  address: string;
  port: number;
  method: Service['method'];
  servers: { address: string; port?: number; weight: number }[];
  health: HealthSettings;
}

export interface Settings extends IpSettings, TranslatorSettings {
  services: Record<string, ServiceSettings>;
}

const SHORTEST_INTERVAL_MS = 100;

/** Throws a `SettingsError`. */
export function checkServices({ services }: Settings, { routes }: Plan): void {
  const kindOf = (address: string): string | undefined => routes.find(parseIp(address))?.kind;
  const names = new Map<string, string>();
  for (const [name, { protocol, address, port, servers, health }] of Object.entries(services)) {
    const path = ['services', name];
    const key = [protocol, address, port].join();
    if (names.has(key)) refuse([...path, 'port'], `"${names.get(key)}" has this address and port too`);
    names.set(key, name);
    if (kindOf(address) !== 'local')
      refuse([...path, 'address'], `${address} must be an address of an interface`);
    if (parseDuration(health.interval) < SHORTEST_INTERVAL_MS) {
      refuse([...path, 'health', 'interval'], `the least is ${SHORTEST_INTERVAL_MS}ms`);
    }
    const lost = servers.findIndex((server) => kindOf(server.address) !== 'unicast');
    if (lost >= 0)
      refuse([...path, 'servers', lost, 'address'], `there is no route to ${servers[lost].address}`);
  }
}
