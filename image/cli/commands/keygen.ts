import { generateKeyFiles } from '../../build/6-outputs/keys.ts';
import { note } from '../../core/progress.ts';
import { defineCommand } from '../command.ts';

export default defineCommand({
  operands: '[NAME]',
  options: {},
  async run({ operands: [name = 'keys/update'], print }): Promise<void> {
    const files = generateKeyFiles(name);
    note(`Wrote ${files.privateFile}. Keep it secret, out of version control and backed up.`);
    note(`Wrote ${files.publicFile}. List it under update.keys in the board file.`);
    print(files, files.publicKey);
  },
});
