/** Runs an application on interfaces in a network namespace, bundled and started as on an appliance. */
import assert from 'node:assert/strict';
import { loadApplication } from '../../image/build/1-board/application.ts';
import { buildAddon } from '../../image/build/3-compile/addon.ts';
import { bundleApplication } from '../../image/build/3-compile/bundle.ts';
import { AppProcess } from '../../image/lab/app/process.ts';
import { settingsFor } from '../../image/lab/app/settings.ts';
import { Namespace, veth } from './namespace.ts';

/**
 * `app` is a shipped name or a path. `ports` gives interface names by role. `settings` are checked and get
 * their defaults. Any other field of a `Launch`, such as `mtu` or `dataDirectory`, may be given too.
 *
 * Resolves once the packet loop runs, to an `AppProcess` (`counters`, `child`, `ended`, `stop()`) that also
 * has `stdout` and `stderr` as text so far. It ends with the namespace, or by `await using`.
 */
export async function runApp({ namespace, app, settings = {}, ...launch }) {
  const application = loadApplication(app);
  const [{ code }, addon] = await Promise.all([bundleApplication(application.entry), buildAddon()]);
  const running = new AppProcess(
    code,
    { ...launch, addon: addon.path, settings: settingsFor(application, settings) },
    { wrapper: ['ip', 'netns', 'exec', namespace.name], output: 'pipe' },
  );
  for (const stream of ['stdout', 'stderr']) {
    running[stream] = '';
    running.child[stream].setEncoding('utf8').on('data', (text) => {
      running[stream] += text;
    });
  }
  running[Symbol.asyncDispose] = () => running.stop();
  assert(await running.started, `${app} did not start:\n${running.stderr}`);
  return running;
}

/**
 * Three namespaces in a row. `box` has the interfaces "inside" and "outside", which `ports` names for
 * `runApp`. Each neighbour has eth0, with the addresses given for it.
 */
export async function inline(addresses = {}) {
  const [inside, box, outside] = await Promise.all(['inside', 'box', 'outside'].map(Namespace.create));
  for (const [role, namespace] of Object.entries({ inside, outside })) {
    await veth({ namespace: box, name: role }, { namespace, name: 'eth0', addresses: addresses[role] });
  }
  const remove = () => {
    for (const namespace of [inside, box, outside]) namespace.remove();
  };
  return {
    inside,
    box,
    outside,
    ports: { inside: 'inside', outside: 'outside' },
    remove,
    [Symbol.dispose]: remove,
  };
}
