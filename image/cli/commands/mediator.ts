import { existsSync } from 'node:fs';
import { createConfig, DEFAULT_CONFIG, loadConfig } from '../../../apps/netmediator/config.ts';
import { runExport } from '../../../apps/netmediator/export/run.ts';
import { oneOf } from '../../../apps/netmediator/query.ts';
import { startMediator } from '../../../apps/netmediator/server.ts';
import { BadInput } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { defineCommand } from '../command.ts';

const SERVER_OPTIONS = ['config', 'database', 'listen', 'trust-clock', 'json'];

export default defineCommand({
  operands: '[serve|export] [usage|records|gaps|counters]',
  options: {
    config: {
      type: 'string',
      value: 'FILE',
      help: `The configuration; else ${DEFAULT_CONFIG}, made if missing`,
    },
    database: {
      type: 'string',
      value: 'FILE|URL',
      help: "An SQLite file or a postgres:// URL, over the configuration's",
    },
    listen: { type: 'string', value: 'HOST:PORT', help: "Where to serve, over the configuration's" },
    'trust-clock': { type: 'boolean', help: "Make counters take this machine's time, whatever theirs says" },
    format: {
      type: 'string',
      value: 'csv|jsonl|ipfix',
      help: "export: the format; else by --out's ending, or csv",
    },
    from: {
      type: 'string',
      value: 'TIME',
      help: 'export: periods that start at or after this, such as 2026-11-01',
    },
    to: { type: 'string', value: 'TIME', help: 'export: periods that start before this' },
    step: {
      type: 'string',
      value: 'LENGTH',
      help: 'export: a line for each 5m, 1h, day or month, not one for the range',
    },
    zone: { type: 'string', value: 'ZONE', help: 'export: the time zone, such as Europe/Berlin' },
    by: {
      type: 'string',
      value: 'COLUMNS',
      help: 'export: sum by some of user,service,class,direction,counter',
    },
    user: { type: 'string', value: 'NAME', help: 'export: only this user' },
    all: { type: 'boolean', help: 'export: also what is excluded or seen by a second counter' },
    out: { type: 'string', value: 'FILE', help: 'export: write this file, not standard output' },
    collector: {
      type: 'string',
      value: 'URL',
      help: 'export: send IPFIX to tcp://HOST:PORT or udp://HOST:PORT',
    },
  },
  async run({ operands: [action = 'serve', table], options, print }): Promise<void> {
    const serving = oneOf('action', action, ['serve', 'export']) === 'serve';
    const stray = Object.keys(options).find((name) => !SERVER_OPTIONS.includes(name));
    if (serving && (table || stray))
      throw new BadInput(`${table ?? `--${stray}`} belongs to nettap mediator export.`);
    if (serving && options.config === undefined && !existsSync(DEFAULT_CONFIG)) {
      createConfig(DEFAULT_CONFIG);
      note(`Wrote ${DEFAULT_CONFIG}. It holds the counters' secret and the page's password.`);
    }
    const loaded = loadConfig(options.config ?? DEFAULT_CONFIG);
    const config = {
      ...loaded,
      database: options.database ?? loaded.database,
      listen: options.listen ?? loaded.listen,
      trustClock: options['trust-clock'],
    };
    if (!serving) return runExport(config, table ?? 'usage', options);

    const mediator = await startMediator(config);
    const stopped = new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
    print({ url: mediator.url }, `NetMediator is at ${mediator.url}`);
    await stopped;
    await mediator.close();
  },
});
