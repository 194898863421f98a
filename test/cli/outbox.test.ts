import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { postern } from '../support/cli.js';
import { runGateway, scratch, until } from '../support/gateway.js';
import { ResourceType, Status } from '../support/names.js';
import { startProxy } from '../support/proxy.js';
import { AT, join as joinCloud, runCloud, unlinked } from '../network/support.js';
import { httpReceiver, mqttReceiver, ON_CREATE, site } from '../subscriptions/support.js';
import t from '../support/tap.js';

t.test('postern outbox lists, retries and purges, and shows no secret', async (t) => {
  const proxy = await startProxy(t, (await runCloud(t)).url('mqtt'));
  const gateway = await joinCloud(t, '/mn-1', proxy.url);
  const config = join(scratch(), 'gateway.json');
  writeFileSync(config, JSON.stringify(gateway.settings));
  const outbox = (...words) => postern(['outbox', ...words, '--config', config]);
  const json = async (...words) => JSON.parse((await outbox(...words, '--json')).stdout);
  t.match(await outbox(), { code: 0, stdout: 'Nothing is waiting.\n' });

  const { owner, home, watch, write } = await site(gateway);
  const hook = await httpReceiver(t);
  const { origin } = new URL(hook.url);
  const broker = gateway.url('mqtt');
  const device = await mqttReceiver(t, broker, 'site1/hush-topic');
  await watch(`${origin.replace('//', '//hush-user:hush-word@')}/hush-path?key=a@hush-key`, {
    enc: { ...ON_CREATE, chty: [ResourceType.contentInstance] },
  });
  await watch(`mqtt://${broker.host}/site1/hush-topic`);
  const { ri } = await owner.make(home, 'cnt', { at: AT });
  hook.answer = 'hang up';
  await device.leave();
  proxy.cut();
  await unlinked(gateway);
  await write('a', 'b');
  await owner.make(ri, 'cin', { con: 1, at: AT, aa: ['con'] });

  const listing = await until(async () => {
    const found = await json();
    return found.targets.every(({ state }) => state === 'failing') && found;
  }, 'three failing targets');
  const shown = (target) => listing.targets.find((each) => each.target === target);
  t.equal(listing.targets.length, 3);
  t.match(shown(origin), { kind: 'notification', backlog: 2, lastError: /cannot reach/ });
  t.match(shown(`mqtt://${broker.host}`), { backlog: 2, lastError: /nobody is subscribed/ });
  t.match(shown('/in-1'), { id: 'readings', lastError: /./ });
  const { stdout } = await outbox();
  t.match(stdout, /^ID +KIND +TARGET +STATE +BACKLOG/);
  t.notMatch(stdout + JSON.stringify(listing), /hush/);

  t.match(await outbox('purge'), { code: 2, stderr: /name the targets/ });
  t.match(await outbox('purge', origin, '--all'), { code: 2 });
  t.match(await outbox('purge', origin, 'nowhere'), { code: 2, stderr: /nothing waits for "nowhere"/ });
  t.match(await json('purge', shown(`mqtt://${broker.host}`).id), { length: 1, 0: { backlog: 2 } });
  t.match(await json('purge', 'readings'), { length: 1, 0: { backlog: 1 } });
  hook.answer = Status.ok;
  t.equal((await outbox('retry')).code, 0);
  await hook.hears('b');
  t.same(hook.contents(), ['a', 'b']);

  await gateway.close();
  const again = await runGateway(t, gateway.settings);
  t.match(await json(), { droppedBy: { purged: 3 }, gaps: [{ reason: 'purged', count: 1 }] });
  const metrics = await (await fetch(new URL('/_/metrics', again.url('http')))).text();
  t.match(metrics, /^postern_outbox_dropped_total\{reason="purged"\} 3$/m);
});
