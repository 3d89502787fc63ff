import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { writeWhole } from '../../../../apps/lib/files.ts';
import { defineApp } from '../../../../apps/lib/index.ts';
import { Replacement } from '../../../../apps/lib/replacement.ts';

const COPIES = 3000;

async function saveFrom(path: string, first: number): Promise<void> {
  for (let number = first; ; number++) {
    const text = `${number}\n`.repeat(COPIES);
    if (number % 2 === 0) await writeWhole(path, [text]);
    else {
      using file = new Replacement(path, { onlyWriter: true });
      writeFileSync(file.partial, text);
      file.commitSync();
    }
    console.log(`saved ${number};`);
  }
}

export default defineApp((net) => {
  if (net.dataDirectory) {
    const path = `${net.dataDirectory}/number`;
    const text = existsSync(path) ? readFileSync(path, 'latin1') : '0\n'.repeat(COPIES);
    const found = Number.parseInt(text, 10);
    console.log(`found ${text === `${found}\n`.repeat(COPIES) ? found : 'damage'};`);
    net.after(1000, () => saveFrom(path, found + 1));
  }
  return { receive: (packet) => net.free(packet) };
});
