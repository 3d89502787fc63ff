/** What a schema cannot say about a board. Each check yields its problems. */

import { formatSize } from '../../../apps/lib/config/format-size.ts';
import type { Problem } from '../../../apps/lib/config/schema.ts';
import { didYouMean } from '../../../apps/lib/config/suggest.ts';
import { LARGEST_MTU } from '../../../apps/lib/linux/limits.ts';
import type { Board } from '../../../boards/board.ts';
import { managementOf, routeProblems } from '../../../overlay/formats/management.ts';
import { minuteOfWeek } from '../../../overlay/formats/window.ts';
import { largestSlot, MIN_SLOT, slotSize } from './card-sizes.ts';
import { relay } from './relay.ts';

const MIN_MEMORY = 256e6;
/** gptboot.efi and the loader each hold a heap of 64 MiB while the kernel is loaded. */
const MIN_UEFI_MEMORY = 320 * 2 ** 20;
const MAX_CARD = 2e12;
const MIN_BOOT_TIMEOUT = 60_000;
const MIN_TIMEOUT = 2000;
const MIN_HEARTBEAT = 100;

function* card({ flash }: Board): Iterable<Problem> {
  const room = largestSlot(flash.size);
  if (flash.size > MAX_CARD) {
    yield { path: ['flash', 'size'], message: `flash.size is over the limit of ${formatSize(MAX_CARD)}.` };
  } else if (flash.slot !== undefined && flash.slot < MIN_SLOT) {
    yield {
      path: ['flash', 'slot'],
      message: `a slot of ${formatSize(flash.slot)} cannot hold the kernel and Node.`,
    };
  } else if (slotSize(flash) > room) {
    const slots = `two slots of ${formatSize(slotSize(flash))}`;
    const advice =
      room < MIN_SLOT ? 'Use a card of 128MB or more.' : `The largest slot that fits is ${room >> 20}MiB.`;
    const path = ['flash', flash.slot === undefined ? 'size' : 'slot'];
    yield { path, message: `${slots} do not fit a card of ${formatSize(flash.size)}. ${advice}` };
  }
}

function* resources({ memory, firmware, cores, app }: Board): Iterable<Problem> {
  if (memory < MIN_MEMORY) {
    yield { path: ['memory'], message: `memory is ${formatSize(memory)}; an appliance needs 256MB.` };
  }
  if (memory >= MIN_MEMORY && firmware === 'uefi' && memory < MIN_UEFI_MEMORY) {
    const message = `memory is ${formatSize(memory)}; booting by UEFI needs 320MiB.`;
    yield { path: ['memory'], rivals: [['firmware']], message };
  }
  if (app.instances > cores) {
    yield {
      path: ['app', 'instances'],
      message: `${app.instances} instances need a core each, and "cores" is ${cores}.`,
    };
  }
}

function* ports(board: Board): Iterable<Problem> {
  const roles = new Map<string, string>();
  for (const [role, name] of Object.entries(board.ports)) {
    const path = ['ports', role];
    if (!board.interfaces.includes(name)) {
      const near = didYouMean(name, board.interfaces);
      yield {
        path,
        message: `the board has no interface "${name}", only ${board.interfaces.join(', ')}.${near}`,
      };
    } else if (roles.has(name)) {
      const other = roles.get(name) as string;
      yield {
        path,
        rivals: [['ports', other]],
        message: `ports "${other}" and "${role}" are both ${name}. Each needs its own interface.`,
      };
    }
    roles.set(name, role);
    if (role !== 'management' && didYouMean(role, ['management'])) {
      yield { path, part: 'key', message: `port "${role}" would be tapped. Did you mean "management"?` };
    }
  }
}

function* roles({ ports, mode, management, update }: Board): Iterable<Problem> {
  const tapped = Object.keys(ports).filter((role) => role !== 'management');
  for (const role of mode === 'bridge' ? ['inside', 'outside'] : []) {
    if (!tapped.includes(role))
      yield { path: ['ports'], part: 'key', message: `a bridge needs a port "${role}".` };
  }
  if (mode !== 'bridge' && tapped.length === 0) {
    yield { path: ['ports'], part: 'key', message: `a ${mode} needs a port besides "management".` };
  }
  if (management && !ports.management) {
    const advice = 'Name one in "ports", or set "management" to null.';
    yield {
      path: ['management'],
      rivals: [['ports', 'management']],
      part: 'key',
      message: `there is no management port for these settings. ${advice}`,
    };
  }
  if (update.channel && !management) {
    yield { path: ['update', 'channel'], message: 'polling a channel needs "management" settings.' };
  }
}

/** A board that leaves the address to its units is checked when each is flashed. */
function* routes(board: Board): Iterable<Problem> {
  const management = managementOf(board) ?? board.management;
  if (management) yield* routeProblems(management, board.update.channel);
}

function* maintenance({ update: { window } }: Board): Iterable<Problem> {
  try {
    minuteOfWeek(0, window?.timeZone);
  } catch {
    const message = `there is no time zone "${window?.timeZone}". Use a name such as "Europe/Berlin".`;
    yield { path: ['update', 'window', 'timeZone'], message };
  }
}

function* bypass({ mode, bypass }: Board): Iterable<Problem> {
  if (bypass.onFailure !== 'bypass') return;
  const path = ['bypass', 'onFailure'];
  if (mode !== 'bridge') {
    const why = 'its ports are not the two ends of one link, so the relay would join separate networks';
    const advice = 'Only a bridge can be bypassed: set bypass.onFailure to "block".';
    yield { path, rivals: [['mode']], message: `a ${mode} cannot use bypass: ${why}. ${advice}` };
  }
}

function* watchdog({ watchdog: { timeout, bootTimeout, heartbeat } }: Board): Iterable<Problem> {
  const at = (name: string): string[] => ['watchdog', name];
  if (bootTimeout < Math.max(MIN_BOOT_TIMEOUT, timeout)) {
    const least = `${MIN_BOOT_TIMEOUT / 1000}s and at least watchdog.timeout`;
    const message = `watchdog.bootTimeout must be at least ${least}, or the board would reset before it has booted.`;
    yield { path: at('bootTimeout'), rivals: [at('timeout')], message };
  }
  if (timeout < MIN_TIMEOUT) {
    yield {
      path: at('timeout'),
      message: `watchdog.timeout must be at least ${MIN_TIMEOUT / 1000}s, or a busy board would reset.`,
    };
  } else if (heartbeat < MIN_HEARTBEAT || heartbeat > timeout) {
    const message = `watchdog.heartbeat must lie between ${MIN_HEARTBEAT}ms and watchdog.timeout.`;
    yield { path: at('heartbeat'), rivals: [at('timeout')], message };
  }
}

/** An application that AF_XDP cannot serve would never start. */
function* linux({ os, mtu, app }: Board): Iterable<Problem> {
  if (os !== 'linux') return;
  if (mtu > LARGEST_MTU) yield { path: ['mtu'], message: `on Linux the MTU can be at most ${LARGEST_MTU}.` };
  if (app.instances > 1) {
    yield { path: ['app', 'instances'], message: 'on Linux an application runs as one instance.' };
  }
}

export function validateBoard(board: Board): Problem[] {
  return [card, resources, ports, roles, routes, maintenance, bypass, relay, watchdog, linux].flatMap(
    (check) => [...check(board)],
  );
}
