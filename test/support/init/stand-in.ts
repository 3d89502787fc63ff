/** Stands in for the supervisor: joins init's two pipes to the test's socket. */
import { connect, Socket } from 'node:net';

const test = connect(process.argv[2]).on('close', () => process.exit(7));
new Socket({ fd: 3, writable: false }).on('end', () => process.exit()).pipe(test);
test.pipe(new Socket({ fd: 4, readable: false }));
