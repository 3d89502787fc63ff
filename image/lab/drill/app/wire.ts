/** The frames that the drill and its application exchange. */

/** IEEE 802's first EtherType for local experiments. */
export const DRILL_TYPE = 0x88b5;
export const FRAME_SIZE = 60;
/** The time from an order to its fault: long enough for the order to get through, which confirms it. */
export const FUSE_MS = 200;

/** Offsets in a frame. */
export const AT = {
  type: 12,
  /** How many times the application has passed this frame. */
  passes: 14,
  /** 0, or one more than a place in `ORDERS`. */
  order: 15,
  /** Which neighbour sent it. */
  side: 16,
  sequence: 20,
  /** Which process is to obey the order, so that a late frame cannot fell the next one. */
  addressee: 24,
  /** Which process passed the frame. Each picks a random number for its life. */
  life: 28,
  /** In a frame with an order. */
  secret: 32,
};

/** Random 32-bit words. An image obeys only the drill that built it, since a real unit keeps it in its spare slot. */
export type Secret = number[];

/** What the application can be told to do. */
export const ORDERS = [
  'throw',
  'spin',
  'devour',
  'kill-supervisor',
  'stop-supervisor',
  'panic',
  'freeze',
  'keep-throwing',
  'kill-self',
  'abort',
  'reboot',
] as const;
export type Order = (typeof ORDERS)[number];

/** A file and what to write to it, or a program and its arguments. */
export type KernelStep = { file: string; text: string } | { program: string; args: string[] };

/** The application's settings: how to bring this base's kernel down. */
export type KernelFaults = Record<'panic' | 'freeze', KernelStep[]>;
