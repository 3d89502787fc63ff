/** Signs with a key that is no file: through a command of the user's, or through ssh-agent. */
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { messageOf } from '../../../apps/lib/files.ts';
import {
  type ExternalSigner,
  isSignedBy,
  SIGNATURE_SIZE,
  sshKeyBlob,
  sshString,
} from '../../../overlay/formats/keys.ts';
import { Reader } from '../../../overlay/formats/stream-reader.ts';
import { BadInput } from '../../core/errors.ts';
import { scratchFolder } from '../../core/scratch.ts';

/** Message numbers of the SSH agent protocol (draft-miller-ssh-agent, section 6.1). */
const SSH_AGENTC_SIGN_REQUEST = 13;
const SSH_AGENT_SIGN_RESPONSE = 14;
const MAX_ANSWER = 4096;
/** Long enough for someone to touch a token or type a PIN. */
const PATIENCE_MS = 120_000;

type Sign = ExternalSigner['sign'];

async function askAgent(socketPath: string, publicKey: string, message: Buffer): Promise<Buffer> {
  const socket = connect({ path: socketPath, signal: AbortSignal.timeout(PATIENCE_MS) });
  const noFlags = Buffer.alloc(4);
  const fields = [sshString(sshKeyBlob(publicKey)), sshString(message), noFlags];
  socket.write(sshString(Buffer.concat([Buffer.of(SSH_AGENTC_SIGN_REQUEST), ...fields])));
  try {
    const reader = new Reader(socket);
    const length = await reader.upTo(4);
    if (length.length < 4) throw new Error('it closed the connection');
    const answer = await reader.upTo(Math.min(length.readUInt32BE(), MAX_ANSWER));
    if (answer[0] === SSH_AGENT_SIGN_RESPONSE) return answer.subarray(-SIGNATURE_SIZE);
    throw new Error('it does not hold that key, or may not use it; ssh-add -L lists what it holds');
  } finally {
    socket.destroy();
  }
}

/** The message is in a file as well, since OpenSSL cannot sign a pipe with Ed25519. */
async function askCommand(command: string, publicKey: string, message: Buffer): Promise<Buffer> {
  const { execa } = await import('execa');
  using folder = scratchFolder('sign');
  const file = join(folder.path, 'message');
  writeFileSync(file, message);
  const input = openSync(file, 'r');
  const result = await execa('sh', ['-c', command], {
    env: { NETTAP_MESSAGE: file, NETTAP_PUBLIC_KEY: publicKey },
    stdio: [input as 0, 'pipe', 'inherit'],
    encoding: 'buffer',
    stripFinalNewline: false,
    maxBuffer: MAX_ANSWER,
    timeout: PATIENCE_MS,
    reject: false,
  });
  closeSync(input);
  if (result.failed) throw new Error(result.exitCode ? `it exited with ${result.exitCode}` : 'it was ended');
  const output = Buffer.from(result.stdout as Uint8Array);
  if (output.length === SIGNATURE_SIZE) return output;
  const text = output.toString().replace(/\s/g, '');
  return Buffer.from(text, text.length === 2 * SIGNATURE_SIZE ? 'hex' : 'base64');
}

/** Tokens serve one request at a time, and each signature is checked before it is used. */
function checked(publicKey: string, who: string, ask: Sign): ExternalSigner {
  let previous: Promise<unknown> = Promise.resolve();
  const sign: Sign = async (message) => {
    const refuse = (why: string): never => {
      throw new BadInput(`${who} did not sign with ${publicKey}: ${why}.`);
    };
    const signature = await ask(message).catch((error) => refuse(messageOf(error)));
    if (signature.length !== SIGNATURE_SIZE) refuse('its answer is not 64 bytes, raw or in hex or base64');
    return isSignedBy([publicKey], message, signature) ? signature : refuse('the signature does not verify');
  };
  return {
    publicKey,
    sign(message) {
      const signing = previous.then(() => sign(message));
      previous = signing.catch(() => {});
      return signing;
    },
  };
}

/** Undefined when the environment names neither a command nor an agent. */
export function externalSigner(publicKey: string): ExternalSigner | undefined {
  const { NETTAP_SIGN_COMMAND: command, SSH_AUTH_SOCK: agent } = process.env;
  if (command)
    return checked(publicKey, 'NETTAP_SIGN_COMMAND', (data) => askCommand(command, publicKey, data));
  return agent ? checked(publicKey, 'ssh-agent', (data) => askAgent(agent, publicKey, data)) : undefined;
}
