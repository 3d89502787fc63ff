import { existsSync, writeFileSync } from 'node:fs';
import { defineApp } from '../../../../apps/lib/index.ts';

/** A bridge that leaves a mark on the data partition, and reports whether it found one. Its settings can crash it. */
export default defineApp<{ greeting?: string; refuse?: boolean }>((net, { greeting, refuse }) => {
  if (refuse) throw new Error(`it will not greet with ${greeting}`);
  if (greeting) console.log(`the greeting is ${greeting}`);
  const [inside, outside] = [net.port('inside'), net.port('outside')];
  const mark = `${net.dataDirectory}/mark`;
  if (net.dataDirectory && existsSync(mark)) net.counter('found_mark').value = 1;
  else if (net.dataDirectory) writeFileSync(mark, 'here', { flush: true });
  return { receive: (packet, from) => void (from === inside ? outside : inside).send(packet) };
});
