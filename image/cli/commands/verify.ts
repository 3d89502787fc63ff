import { verify } from '../../build/pipeline/verify.ts';
import { Failure } from '../../core/errors.ts';
import { table } from '../../core/text.ts';
import { defineCommand } from '../command.ts';

export default defineCommand({
  operands: 'FILE',
  options: {
    board: {
      type: 'string',
      value: 'BOARD',
      help: 'The board that it was built from, if it cannot be found by its name',
    },
    app: {
      type: 'string',
      value: 'NAME|PATH',
      help: "The application that it was built with, if not the board's",
    },
    key: { type: 'string', value: 'FILE', help: 'The private key that update.tar was signed with' },
  },
  async run({ operands: [path], options, print }): Promise<void> {
    const files = await verify(path, { ...options, keyFile: options.key });
    print(files, table(files.map(({ file, same, sha256 }) => [same ? 'same' : 'DIFFERS', file, sha256])));
    if (files.every(({ same }) => same)) return;
    throw new Failure(
      'The rebuild differs.',
      'Build it again and run nettap diff on the two images to see where.',
    );
  },
});
