// Runs the management port "mgmt" of the namespace that it is started in. Each line of input is new settings.
import { createInterface } from 'node:readline';
import { EventLog } from '../../../overlay/services/events.ts';
import { answerJson, ManagementServer } from '../../../overlay/services/server.ts';
import { ManagementPort } from '../../../overlay/supervisor/management/port.ts';

const [setup, resolvConf] = process.argv.slice(2);
const server = new ManagementServer();
server.route('GET', '/status', (_, response) => answerJson(response, 200, {}));
const port = new ManagementPort({ name: 'mgmt', server, log: new EventLog(console.log), setup, resolvConf });
for await (const line of createInterface({ input: process.stdin }))
  await port.configure(JSON.parse(line), 'pop-3');
