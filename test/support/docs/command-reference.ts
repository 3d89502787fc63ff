// Makes docs/reference/commands.md from the commands. `npm run docs` runs this file, which then writes it.
import { writeFileSync } from 'node:fs';
import { COMMAND_GROUPS } from '../../../image/cli/catalogue.ts';
import { ownPath } from '../../../image/core/paths.ts';

export const REFERENCE_PATH = ownPath('docs/reference/commands.md');

const INTRODUCTION = `# Commands

<!-- Made from image/cli/commands by \`npm run docs\`. Change the commands, not this page. -->

In a project the command is \`npx nettap\`, and in nettap's own checkout \`npm run -s nettap --\`. Every command
takes \`--help\` and \`--json\`. Results go to standard output and progress to standard error. The exit status is
0 when done, 1 on failure, and 2 for bad usage or input.`;

/** Help texts are plain, and some hold characters that Markdown would take for markup. */
const escaped = (text) => text.replace(/[\\|*<[`]/g, '\\$&');
const row = (cells) => `| ${cells.join(' | ')} |`;
const table = (headings, rows) => [headings, headings.map(() => '---'), ...rows].map(row).join('\n');

function optionRow([name, { short, value, multiple, help, default: usual }]) {
  const flag = [short && `-${short},`, `--${name}`, value].filter(Boolean).join(' ');
  const notes = [usual !== undefined && `Default: \`${usual}\``, multiple && 'May be repeated'];
  return [`\`${flag.replaceAll('|', '\\|')}\``, [escaped(help), ...notes].filter(Boolean).join('. ')];
}

async function describe([name, summary]) {
  const { operands, options } = (await import(`../../../image/cli/commands/${name}.ts`)).default;
  const rows = Object.entries(options).map(optionRow);
  return [
    `### ${name}`,
    `${escaped(summary)}.`,
    `    nettap ${name} ${operands}`.trimEnd(),
    ...(rows.length > 0 ? [table(['Option', 'Does'], rows)] : []),
  ];
}

export async function commandReference() {
  const groups = Object.entries(COMMAND_GROUPS);
  // The group "Build" comes first on the page and takes the anchor of the command.
  const link = (name) =>
    `[${name}](#${name}${groups.some(([task]) => task.toLowerCase() === name) ? '-1' : ''})`;
  const contents = groups.map(([task, commands]) => [task, Object.keys(commands).map(link).join(', ')]);
  const blocks = [INTRODUCTION, table(['Task', 'Commands'], contents)];
  for (const [task, commands] of groups)
    blocks.push(`## ${task}`, ...(await Promise.all(Object.entries(commands).map(describe))).flat());
  return `${blocks.join('\n\n')}\n`;
}

if (import.meta.main) writeFileSync(REFERENCE_PATH, await commandReference());
