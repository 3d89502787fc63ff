/** The NetTap API as an application sees it. docs/applications/api.md is the guide. */

/**
 * One frame in a buffer shared with the kernel. There is one such object per buffer for the life of
 * the process, so receiving allocates nothing. The application holds a packet from `receive` or
 * `alloc` until it calls `send` or `free`, and must not touch it afterwards.
 */
export interface Packet {
  /** All packet memory. The frame is `bytes[offset]` up to `bytes[offset + length - 1]`. */
  readonly bytes: Buffer;
  /** The same memory, for wider reads and writes. */
  readonly view: DataView;
  readonly offset: number;
  /** Bytes in the frame, from the Ethernet header on, without the frame check sequence. */
  readonly length: number;
  /** The frame's length on the wire. It exceeds `length` only in a capture with a short snap length. */
  readonly wireLength: number;

  /** Big-endian fields, `at` bytes into the frame. Check `length` first: these do not. */
  u8(at: number): number;
  u16(at: number): number;
  u32(at: number): number;
  setU8(at: number, value: number): void;
  setU16(at: number, value: number): void;
  setU32(at: number, value: number): void;

  /** Moves the frame's end. False, with nothing changed, when the buffer is too small. */
  resize(length: number): boolean;
  /** Adds `count` bytes in front. False, with nothing changed, when the buffer is too small. */
  prepend(count: number): boolean;
  /** Removes `count` bytes from the front. */
  strip(count: number): void;
  /** The frame as a Buffer over the same memory. This allocates a small object. */
  frame(): Buffer;
}

/** A tapped interface. */
export interface Port {
  /** Its key in the board's `ports`, such as "inside". */
  readonly role: string;
  /** The system's name for it, such as "igb0". */
  readonly name: string;
  /** Its place in `Net.ports`. */
  readonly index: number;
  readonly mac: Uint8Array;
  readonly mtu: number;
  /** Queues a packet and gives it up. False when it was dropped, which is counted. */
  send(packet: Packet): boolean;
}

/** A number that the supervisor reports. Add to `value`. */
export interface Counter {
  value: number;
}

export interface Timer {
  cancel(): void;
}

/** What an application runs on: an appliance, local interfaces, a capture file or a test harness. */
export interface Net {
  /** The tapped ports: all of the board's but "management". */
  readonly ports: readonly Port[];
  /** The port with this role. Throws when there is none. */
  port(role: string): Port;

  /** A buffer holding a frame of `length` bytes with stale content, or undefined when none is free. */
  alloc(length: number): Packet | undefined;
  /** Gives a packet up without sending it. */
  free(packet: Packet): void;

  /** Microseconds on a clock that never steps back, read once per batch. In a replay, the capture's. */
  readonly now: number;
  /** Milliseconds since 1970. In a replay, the capture's. */
  wallClock(): number;
  /** Microseconds since 1970 when `now` was 0. It moves when the system's clock is set. */
  readonly origin: number;
  /** Timers on the clock of `now`. They run between batches. Times are in milliseconds. */
  after(delay: number, callback: () => void): Timer;
  every(interval: number, callback: () => void): Timer;

  /** The counter of this name, in lower case with underscores, made on first use. */
  counter(name: string): Counter;
  /** Writes a result as one line of JSON: to standard output in `replay` and `dev`, else to the console. */
  emit(record: object): void;
  log(message: string): void;

  /** True when traffic is recorded or simulated: open no sockets and trust no real clock. */
  readonly offline: boolean;
  /** The appliance's name. */
  readonly unit: string;
  /** A folder that survives reboots and upgrades. Undefined when there is no usable data partition. */
  readonly dataDirectory: string | undefined;
  /** Which of the board's `app.instances` processes this is, from 0. */
  readonly instance: number;
  readonly instances: number;
}

export interface Handlers {
  /** Called for each frame. Send it, free it or keep it for later. */
  receive(packet: Packet, from: Port): void;
  /** Called before a planned stop and at the end of a capture. */
  stop?(): void | Promise<void>;
}

/** `settings` has passed the schema in the application's app.json, with its defaults filled in. */
export type App<Settings = unknown> = (net: Net, settings: Settings) => Handlers | Promise<Handlers>;

/** Types an application. Make the result the default export of its main.ts. */
export function defineApp<Settings = Record<string, never>>(app: App<Settings>): App<Settings> {
  return app;
}
