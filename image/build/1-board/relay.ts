/** What a schema cannot say about a board's bypass relay. */

import type { Problem } from '../../../apps/lib/config/schema.ts';
import type { Board, Bypass } from '../../../boards/board.ts';

type Field = Exclude<keyof Bypass, 'driver' | 'onFailure'>;
type Kind = Bypass['driver'] | NonNullable<Bypass['preset']>;

const FIELDS: Record<Kind, { needs: Field[]; may: Field[] }> = {
  none: { needs: [], may: [] },
  ixgbe: { needs: [], may: ['timer'] },
  lanner: { needs: [], may: ['device', 'pairs'] },
  ioport: { needs: ['registers'], may: ['timer'] },
  nexcom: { needs: ['base'], may: ['preset', 'pairs'] },
  qemu: { needs: [], may: ['preset'] },
  'qemu-slow': { needs: [], may: ['preset'] },
  gpio: { needs: ['device', 'pin'], may: ['activeLow'] },
  serial: { needs: ['device'], may: ['line', 'activeLow'] },
};
const MIN_TIMER = 1000;
/** A preset's registers lie within this many ports of its base. */
const LAST_BASE = 0xffff - 0xff;

/** Those of an Intel card's times that outlast its slowest way inline. */
const SLOW_TIMERS = [4000, 8000, 16_000, 32_000];

/** Each call to such a relay spins for tenths of a second. */
export function isSlow({ driver, preset }: Bypass): boolean {
  return driver === 'ixgbe' || preset === 'qemu-slow';
}

const at = (...names: (string | number)[]): Problem['path'] => ['bypass', ...names];

function* fields(bypass: Bypass): Iterable<Problem> {
  const { driver, onFailure: _, ...given } = bypass;
  const preset = driver === 'ioport' ? bypass.preset : undefined;
  const { needs, may } = FIELDS[preset ?? driver];
  const what = preset ? `the ${preset} preset` : `the ${driver} driver`;
  for (const name of needs.filter((needed) => !(needed in given))) {
    const otherwise = name === 'registers' ? ' or bypass.preset' : '';
    yield { path: at(preset ? 'preset' : 'driver'), message: `${what} needs bypass.${name}${otherwise}.` };
  }
  for (const name of Object.keys(given) as Field[]) {
    if (![...needs, ...may].includes(name))
      yield {
        path: at(name),
        part: 'key',
        message: `${what} does not use bypass.${name}. Remove it, or set it to null.`,
      };
  }
}

function* registers({ registers, timer, base, onFailure }: Bypass): Iterable<Problem> {
  if (Number(base) > LAST_BASE)
    yield { path: at('base'), message: 'bypass.base leaves no room for the registers.' };
  if (!registers) return;
  for (const [action, list] of Object.entries(registers)) {
    if ([list].flat().some(({ mask = 0xff, value }) => (Number(value) & ~Number(mask)) !== 0))
      yield {
        path: at('registers', action),
        message: `a value in bypass.registers.${action} has bits outside its mask.`,
      };
  }
  if ((registers.pat === undefined) !== (timer === undefined))
    yield {
      path: at('registers'),
      part: 'key',
      message: 'bypass.registers.pat and bypass.timer go together.',
    };
  else if (timer !== undefined && timer < MIN_TIMER)
    yield {
      path: at('timer'),
      message: `bypass.timer must be at least ${MIN_TIMER / 1000}s, or it would run out between pats.`,
    };
  if (onFailure === 'block' && !registers.block)
    yield { path: at('registers'), part: 'key', message: 'failing closed needs bypass.registers.block.' };
}

export function* relay({ os, ports, bypass }: Board): Iterable<Problem> {
  const { driver, onFailure } = bypass;
  yield* fields(bypass);
  yield* registers(bypass);
  if (isSlow(bypass) && bypass.timer !== undefined && !SLOW_TIMERS.includes(bypass.timer)) {
    const choices = SLOW_TIMERS.map((time) => `${time / 1000}s`).join(', ');
    yield { path: at('timer'), message: `for this relay, bypass.timer must be one of ${choices}.` };
  }
  if (driver === 'ixgbe' && os !== 'freebsd') {
    yield {
      path: at('driver'),
      rivals: [['os']],
      message: "only FreeBSD's driver can switch Intel's bypass cards.",
    };
  } else if (driver === 'ixgbe' && ![ports.inside, ports.outside].every((name) => /^ix\d+$/.test(name))) {
    const message =
      'with the ixgbe driver, "inside" and "outside" must be the card\'s ports, such as ix0 and ix1.';
    yield { path: at('driver'), rivals: [['ports']], message };
  }
  if ((driver === 'gpio' || driver === 'serial') && onFailure === 'block') {
    const advice = 'Take it out of the cable and set bypass.driver to "none".';
    const message = `a ${driver} relay joins the ports whenever it has no power, so it cannot fail closed. ${advice}`;
    yield { path: at('onFailure'), rivals: [at('driver')], message };
  }
}
