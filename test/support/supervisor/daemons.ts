/** Debian's chrony and rsyslog on loopback. */
import { spawn } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { execa } from 'execa';
import { temporaryDirectory } from '../cli.ts';
import { eventually, unusedPort } from '../wait.ts';

/** It ends with this process at the latest. */
function startDaemon(command) {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
  const child = spawn('setpriv', ['--pdeathsig', 'KILL', ...command], { stdio: 'ignore', env });
  return { [Symbol.dispose]: () => child.kill('SIGKILL') };
}

/** Serves the host's time, and with -x never touches its clock. Unless `synchronised`, it says that it knows no time. */
export async function startChrony({ synchronised = true } = {}) {
  const [folder, port] = [temporaryDirectory(), await unusedPort()];
  const lines = [`port ${port}`, 'bindaddress 127.0.0.1', 'allow 127.0.0.1', `pidfile ${folder}/pid`];
  lines.push('cmdport 0', 'bindcmdaddress /', ...(synchronised ? ['local stratum 8'] : []));
  const daemon = startDaemon(['chronyd', '-4', '-x', '-d', '-U', '-u', 'root', ...lines]);
  const socket = `0100007F:${port.toString(16).toUpperCase().padStart(4, '0')}`;
  await eventually(() => readFileSync('/proc/net/udp', 'utf8').match(socket).length);
  return { ...daemon, port };
}

/** Takes UDP and TLS on one port number. `lines()` has "transport severity host kind message" for each message. */
export async function startRsyslog(port) {
  const cwd = temporaryDirectory();
  port ??= await unusedPort();
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=logs -keyout key -out crt';
  await execa('openssl', request.split(' '), { cwd });
  const configuration = `
    global(workDirectory="${cwd}" defaultNetstreamDriverCAFile="${cwd}/crt"
      defaultNetstreamDriverCertFile="${cwd}/crt" defaultNetstreamDriverKeyFile="${cwd}/key")
    module(load="imudp")
    module(load="imtcp" streamDriver.name="ossl" streamDriver.mode="1" streamDriver.authMode="anon")
    input(type="imudp" address="127.0.0.1" port="${port}")
    input(type="imtcp" address="127.0.0.1" port="${port}")
    template(name="fields" type="string" string="%inputname% %syslogseverity-text% %hostname% %msgid% %msg%\\n")
    if $app-name == "nettap" then action(type="omfile" file="${cwd}/log" template="fields")`;
  writeFileSync(join(cwd, 'conf'), configuration);
  const daemon = startDaemon(['rsyslogd', '-n', '-f', `${cwd}/conf`, '-i', `${cwd}/pid`]);
  await eventually(() => once(connect(port, '127.0.0.1').end(), 'connect'));
  return {
    ...daemon,
    port,
    fingerprint: new X509Certificate(readFileSync(join(cwd, 'crt'))).fingerprint256,
    lines: () =>
      existsSync(`${cwd}/log`) ? readFileSync(`${cwd}/log`, 'utf8').split('\n').slice(0, -1) : [],
  };
}
