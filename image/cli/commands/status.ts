import { Failure } from '../../core/errors.ts';
import { table } from '../../core/text.ts';
import { remotesOf, survey } from '../../fleet/update/hosts.ts';
import type { FullStatus } from '../../fleet/update/remote.ts';
import { defineCommand } from '../command.ts';

const HEADINGS = ['HOST', 'UNIT', 'BOARD', 'LINK', 'VERSION', 'SLOT', 'OTHER', 'UPDATE', 'NOTES'];

function cells({ unit, board, state, version, slot, problems, lastFailure, update }: FullStatus): string[] {
  const { last, channel, other = '-' } = update;
  const notes = [
    last?.result === 'rolled-back' && `${last.version} was rolled back: ${last.reason}`,
    state !== 'inline' && lastFailure,
    channel && `channel: ${channel}`,
    ...Object.values(problems ?? {}),
  ];
  return [unit, board, state, version, slot, other, update.state, notes.filter(Boolean).join('; ')].map(
    String,
  );
}

export default defineCommand({
  operands: 'HOST...',
  options: {},
  async run({ operands, print }): Promise<void> {
    const remotes = remotesOf(operands);
    const answers = await survey(remotes);
    const data = answers.map((answer, at) => ({
      host: remotes[at].host,
      ...(answer instanceof Failure ? { error: answer.message } : answer),
    }));
    const unknown = HEADINGS.slice(2).map(() => '?');
    const rows = answers.map((answer, at) => [
      remotes[at].host,
      ...(answer instanceof Failure ? [...unknown, answer.message] : cells(answer)),
    ]);
    print(data, table([HEADINGS, ...rows]));
    if (answers.some((answer) => answer instanceof Failure)) process.exitCode = 1;
  },
});
