/** A tapped port in the answer to GET /status. docs/operate/watchdog.md describes it. */

/** How frames reach the application on FreeBSD: from the driver's rings, or through its mbufs. */
export const PACKET_PATHS = ['native', 'mbuf'] as const;

/** The adapter's own counters run from boot. */
export interface AdapterFigures {
  carrier: boolean;
  /** Frames that came when the adapter had no room for them. */
  missed: number;
  /** Frames that it dropped as damaged or too long. */
  receiveErrors: number;
  sendDropped: number;
  sendErrors: number;
}

export interface PortStatus extends AdapterFigures {
  name: string;
  /** In Mbit/s, when the driver knows it. */
  speed?: number;
  path?: (typeof PACKET_PATHS)[number];
  /** Taken down because the other port lost its carrier. */
  disabled: boolean;
  stalled: boolean;
  /** After stalls, since boot. */
  resets: number;
}
