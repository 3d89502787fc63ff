// `serve PORT` answers each TCP connection with twice what it got. `fetch "FROM TO PORT"...` asks it to.
import assert from 'node:assert/strict';
import { connect, createServer } from 'node:net';

const [role, ...targets] = process.argv.slice(2);
const UPLOAD = Buffer.alloc(30_000);

if (role === 'serve') {
  createServer({ allowHalfOpen: true }, (socket) => {
    socket.on('data', (data) => socket.write(Buffer.concat([data, data])));
    socket.on('end', () => socket.end());
  }).listen(Number(targets[0]));
} else {
  for (const target of targets) {
    const [localAddress, host, port] = target.split(' ');
    const answer = await connect({ localAddress, host, port: Number(port) })
      .end(UPLOAD)
      .toArray();
    assert.equal(Buffer.concat(answer).length, 2 * UPLOAD.length);
  }
}
