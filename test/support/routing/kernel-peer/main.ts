/** Makes an appliance's kernel the peer of a test: writes the settings' files and runs their programs, then idles. */
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { defineApp } from '../../../../apps/lib/index.ts';

export default defineApp((net, { files, commands }) => {
  for (const [path, text] of Object.entries(files)) writeFileSync(path, text);
  for (const { program, args, input } of commands) {
    const { status, error, stdout, stderr } = spawnSync(program, args, { input });
    // setkey reports a refusal, and still succeeds.
    if (status !== 0 || /line \d/.test(stdout + stderr))
      net.log(`Not set up: ${program} ${args.join(' ')}: ${error ?? stdout + stderr}`);
  }
  return { receive: (packet) => net.free(packet) };
});
