import { existsSync, readFileSync } from 'node:fs';
import { defineApp } from '../../../../apps/lib/index.ts';

const SYMBOLS = '/proc/kallsyms';

export default defineApp<{ symbol: string }>((net, { symbol }) => {
  const symbols = existsSync(SYMBOLS) ? readFileSync(SYMBOLS, 'latin1') : '';
  console.log(`address ${new RegExp(`^\\w+(?= T ${symbol}$)`, 'm').exec(symbols)};`);
  return {
    receive(packet): void {
      net.free(packet);
      process.kill(1, 'SIGINT');
    },
  };
});
