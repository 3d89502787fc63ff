import { Accounting } from './accounting.ts';
import type { Nas } from './nas.ts';
import type { Request, Status } from './packet.ts';
import type { Session } from './session.ts';
import type { Sessions } from './sessions.ts';

/**
 * Adds what a later run learnt that began with no sessions. Its clock may have been behind, so its servers'
 * restarts and then its sessions are told again, as requests that come now.
 */
export function merge(sessions: Sessions, later: Sessions): void {
  const accounting = new Accounting(sessions);
  let count = 0;

  function tell(status: Status, nas: Nas, session?: Session): void {
    const { id = '', user = '', station = 0, port = 0, claims = [] } = session ?? {};
    const request: Request = {
      ...{ status, user, sessionId: id, nasAddress: nas.address, nasName: nas.name, station, port },
      assignments: claims.filter(({ held }) => held || status === 'stop'),
      delay: 0,
      stamp: 0,
      authenticator: String(count++),
    };
    accounting.handle(request, nas.sender);
  }

  for (const nas of later.servers.values()) if (nas.resetAt > 0) tell('on', nas);
  for (const session of later.idle) if (session.state === 'stopped') tell('stop', session.nas, session);
  for (const session of later.live) if (!later.dropIfOver(session)) tell('start', session.nas, session);
}
