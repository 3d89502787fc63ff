import { join } from 'node:path';
import { note } from '../../core/progress.ts';
import { defineCommand } from '../command.ts';
import { initProject } from '../project/init.ts';

export default defineCommand({
  operands: '[DIR]',
  options: {},
  async run({ operands: [folder = '.'], print }): Promise<void> {
    const project = await initProject(folder);
    print(project, project.files.map((file) => join(folder, file)).join('\n'));
    note('Back up keys/update.key, which signs updates. Git ignores it.');
    note('Next, in the project: npm install && npm test && npx nettap run --check');
  },
});
