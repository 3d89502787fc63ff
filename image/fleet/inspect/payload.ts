import type { Appliance } from '../../../overlay/formats/slot.ts';

/** What a slot or a bundle holds. A blank slot has none of these. */
export interface Payload {
  appliance?: Appliance;
  /** The room that the application part takes. */
  appSize?: number;
  /** Why it is not as it was built. */
  damage?: string;
}

/** A partition, or a member of a bundle. In bytes. */
export interface Region {
  name: string;
  start: number;
  size: number;
}
