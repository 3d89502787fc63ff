import type { HeaderView } from './view.ts';

type ViewClass<View = HeaderView> = abstract new () => View;

/** Compiled, because closures would share V8's type feedback among all views and take over twice as long. */
function accessors(start: number, bits: number): PropertyDescriptor {
  return {
    get: new Function(`return this.packet.u${bits}(this.at + ${start});`) as () => number,
    set: new Function('value', `this.packet.setU${bits}(this.at + ${start}, value);`) as () => void,
  };
}

/**
 * A view with a property that reads and writes each field. `layout` says where the fields start, in their
 * order. Each runs up to the next, and the last up to `end`: 1, 2 or 4 bytes.
 */
export function withFields<View extends HeaderView, Layout extends Record<string, number>>(
  base: ViewClass<View>,
  layout: Layout,
  end: number,
): ViewClass<View & { -readonly [Name in keyof Layout]: number }> {
  abstract class Fields extends (base as ViewClass) {}
  const starts: number[] = Object.values(layout);
  for (const [place, name] of Object.keys(layout).entries()) {
    const size = (starts[place + 1] ?? end) - starts[place];
    Object.defineProperty(Fields.prototype, name, accessors(starts[place], 8 * size));
  }
  return Fields as never;
}
