import type { App } from '../../../apps/lib/api.ts';
import { BadInput } from '../../core/errors.ts';
import { LINK_NAMES } from './links.ts';
import { Output, type OutputName } from './output.ts';
import { Player, type PlayerOptions } from './player.ts';
import { CaptureReader } from './reader.ts';
import { CaptureError } from './record.ts';
import { captureChunks, STANDARD_INPUT } from './source.ts';

export interface ReplayOptions extends PlayerOptions {
  app: App<unknown>;
  settings: unknown;
  capture: string;
  outputs: OutputName[];
  /** Milliseconds for which the clock runs on after the last frame. */
  linger?: number;
}

export interface Summary {
  frames: number;
  /** The time of the first frame, and the seconds from there to the last. */
  start: string | null;
  seconds: number;
  counters: Record<string, number>;
  warnings: string[];
  /** Why the rest of the file was not read. */
  damage?: string;
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

function* warningsOf(player: Player, { arrival }: ReplayOptions): Iterable<string> {
  for (const [type, count] of player.unknown) {
    yield `Passed over ${plural(count, 'frame')} of link type ${type}. Replay reads ${LINK_NAMES}.`;
  }
  if (player.runts > 0) yield `Passed over ${plural(player.runts, 'frame')} with no whole link header.`;
  if (player.early > 0)
    yield `The clock stood still for ${plural(player.early, 'frame')} stamped out of order.`;
  for (const name of arrival.unmatched) yield `--from names the interface "${name}", which has no frames.`;
  const { held } = player.wiring;
  if (held > 0) yield `The application still held ${plural(held, 'packet')} at the end.`;
}

/** Plays frames until the reader has no more, or the application keeps one. False in the first case. */
function playSome(reader: CaptureReader, player: Player): boolean {
  const { wiring } = player;
  while (reader.next()) {
    const { held } = wiring;
    player.play(reader);
    if (wiring.held > held) return true;
  }
  return false;
}

/** Returns whether the file ends within a record. */
async function playAll(player: Player, { app, settings, capture }: ReplayOptions): Promise<boolean> {
  const reader = new CaptureReader();
  for await (const chunk of captureChunks(capture)) {
    reader.append(chunk);
    if (!player.started) {
      if (!reader.next()) continue;
      await player.start(app, settings, reader);
      player.play(reader);
    }
    // A packet may have been kept for a promise, which should settle before the clock moves on.
    do await undefined;
    while (playSome(reader, player));
  }
  const cutOff = reader.finish();
  if (!player.started) await player.start(app, settings, reader);
  return cutOff;
}

/** The frames before any damage are played in full, and the application is stopped as usual. */
export async function replay(options: ReplayOptions): Promise<Summary> {
  const name = options.capture === STANDARD_INPUT ? 'Standard input' : options.capture;
  const player = new Player(options);
  using files = new DisposableStack();
  for (const output of options.outputs) player.outputs.push(files.use(new Output(output, player.net.ports)));

  const warnings: string[] = [];
  let damage: string | undefined;
  try {
    if (await playAll(player, options)) warnings.push(`${name} is cut off within its last record.`);
  } catch (error) {
    if (!(error instanceof CaptureError)) throw error;
    damage = `${name} ${error.message}.`;
    if (!player.started) throw new BadInput(damage);
  }
  const { frames, net, unknown } = player;
  if (frames > 0 && frames === [...unknown.values()].reduce((sum, count) => sum + count, 0)) {
    const types = [...unknown.keys()].join(' and ');
    throw new BadInput(`${name} has only frames of link type ${types}. Replay reads ${LINK_NAMES}.`);
  }
  await player.stop(options.linger);
  for (const output of player.outputs) output.finish();
  return {
    frames,
    start: frames > 0 ? new Date(net.origin / 1000).toJSON() : null,
    seconds: player.last / 1e6,
    counters: player.counters.values(),
    warnings: [...warnings, ...warningsOf(player, options)],
    damage,
  };
}
