/** What the API suite and its probe agree on. A request is a frame whose payload starts with these fields. */
export const Field = { serial: 0, action: 4, instance: 5, argument: 6, end: 8 };

/** The probe listens on this TCP port, and each further instance on the next. */
export const CONTROL_PORT = 7000;

const ACTIONS = [
  'forward',
  'reflect',
  'free',
  'copy',
  'keep',
  'misuse',
  'resize',
  'prepend',
  'strip',
  'tag',
  'untag',
  'burst',
  'unsendable',
  'hoard',
  'toil',
];
export const Action = Object.fromEntries(ACTIONS.map((name, number) => [name, number]));

/** What the probe writes at this place of a frame that it makes or lengthens. */
export const filler = (at) => (at * 7 + 3) & 0xff;
