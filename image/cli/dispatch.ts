import { Console } from 'node:console';
import { parseArgs } from 'node:util';
import { didYouMean } from '../../apps/lib/config/suggest.ts';
import { BadInput, Failure } from '../core/errors.ts';
import { ownVersion } from '../core/paths.ts';
import { table } from '../core/text.ts';
import { COMMAND_GROUPS, COMMANDS } from './catalogue.ts';
import type { Command, Options } from './command.ts';

const COMMON: Options = {
  json: { type: 'boolean', help: 'Print results as JSON' },
  help: { type: 'boolean', short: 'h', help: 'Show this text' },
};

function overview(): string {
  const width = Math.max(...Object.keys(COMMANDS).map((name) => name.length));
  const row = ([name, summary]: [string, string]): string => `  ${name.padEnd(width)}  ${summary}`;
  const commands = Object.entries(COMMAND_GROUPS)
    .map(([title, group]) => [`${title}:`, ...Object.entries(group).map(row)].join('\n'))
    .join('\n\n');
  return `Usage: nettap COMMAND [OPTIONS]\n\n${commands}\n\nnettap COMMAND --help shows a command's options.`;
}

function usage(name: string, command: Command): string {
  const rows = Object.entries({ ...command.options, ...COMMON }).map(([flag, option]) => [
    `--${flag} ${option.value ?? ''}`,
    option.default === undefined ? option.help : `${option.help} (default: ${option.default})`,
  ]);
  return `Usage: nettap ${name} ${command.operands}\n\n${COMMANDS[name]}.\n\n${table(rows, '  ')}`;
}

function parse(name: string, command: Command, args: string[]): ReturnType<typeof parseArgs> {
  const options = { ...command.options, ...COMMON };
  try {
    return parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    const { message } = error as Error;
    const unknown = /^Unknown option '(-+([^']*))'/.exec(message);
    const problem = unknown ? `${name} has no option ${unknown[1]}.` : message;
    const near = unknown ? didYouMean(unknown[2], Object.keys(options)) : '';
    throw new BadInput(problem + near, `See nettap ${name} --help.`);
  }
}

function checkOperands(name: string, command: Command, operands: string[]): void {
  const words = command.operands.split(' ').filter(Boolean);
  const required = words.filter((word) => !word.startsWith('['));
  const hint = `Usage: nettap ${name} ${command.operands}`;
  if (operands.length < required.length)
    throw new BadInput(`${name} needs ${required[operands.length]}.`, hint);
  if (operands.length > words.length && !command.operands.includes('...')) {
    throw new BadInput(`${name} does not take "${operands[words.length]}".`, hint);
  }
}

async function runCommand([name, ...args]: string[]): Promise<void> {
  if (name === undefined) throw new BadInput('No command was given.', overview());
  if (name === 'help' && args.length > 0) return runCommand([args[0], '--help']);
  if (['help', '--help', '-h'].includes(name)) return console.log(overview());
  if (name === '--version') return console.log(ownVersion());
  if (!Object.hasOwn(COMMANDS, name)) {
    const near = didYouMean(name, Object.keys(COMMANDS));
    throw new BadInput(`There is no command "${name}".${near}`, 'nettap --help lists the commands.');
  }
  const command: Command = (await import(`./commands/${name}.ts`)).default;
  const { values, positionals } = parse(name, command, args);
  if (values.help) return console.log(usage(name, command));
  checkOperands(name, command, positionals);
  // Users' code runs in this process too, and what it logs is no result.
  if (values.json) globalThis.console = new Console(process.stderr);
  await command.run({
    operands: positionals,
    options: values as Record<string, string | boolean>,
    print: (data, text) =>
      void process.stdout.write(`${values.json ? JSON.stringify(data, null, 2) : text}\n`),
  });
}

/** Runs one command line and returns its exit status. */
export async function dispatch(args: string[]): Promise<number> {
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
    process.exit();
  });
  try {
    await runCommand(args);
    return Number(process.exitCode ?? 0);
  } catch (error) {
    // A failed system call already names its cause and path; anything else is a bug and keeps its stack.
    if (!(error instanceof Failure || (error instanceof Error && 'syscall' in error))) throw error;
    console.error(`nettap: ${error.message}`);
    if (error instanceof Failure && error.hint) console.error(error.hint);
    return error instanceof BadInput ? 2 : 1;
  }
}
