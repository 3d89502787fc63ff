import { STORE_SIZE } from '../../../overlay/formats/store.ts';
import { EventLog } from '../../../overlay/services/events.ts';

/** A configuration partition in memory. */
export function memoryStore() {
  const store = {
    bytes: Buffer.alloc(STORE_SIZE),
    writes: 0,
    read: async (offset, length) => Buffer.from(store.bytes.subarray(offset, offset + length)),
    async write(offset, data) {
      store.writes++;
      store.bytes.set(data, offset);
    },
    async sync() {},
  };
  return store;
}

export const quietLog = () => new EventLog(() => {});
export const messages = (log) => log.events.map(({ message }) => message);
