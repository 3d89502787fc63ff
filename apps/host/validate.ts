import { type BoardFacts, type Ports, planIp, refuse } from '../lib/ip/settings.ts';
import { ECHO_PORT } from './echo.ts';
import type { Settings } from './settings.ts';

/** Throws a `SettingsError`. */
export default function validateBoard(settings: Settings, ports: Ports, board?: BoardFacts): void {
  planIp(settings, ports, board);
  if (settings.echo && settings.http.port === ECHO_PORT) {
    refuse(['http', 'port'], `echo has port ${ECHO_PORT}; choose another, or set "echo" to false`);
  }
}
