import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import { launch, postern } from '../support/cli.js';
import { runGateway, scratch, spawnGateway, until } from '../support/gateway.js';
import { Status } from '../support/names.js';

t.test('--dev prints one line, believes the admin, and stops on SIGINT', async (t) => {
  const cwd = scratch();
  const env = { POSTERN_COAP_PORT: '0', POSTERN_MQTT_PORT: '0', POSTERN_HTTP_PORT: '0' };
  const { child, output, ended } = launch(['start', '--dev'], { cwd, env });
  t.teardown(() => child.kill('SIGKILL'));
  const [url] = await until(() => /http:\S+(?=\n)/.exec(output.stdout), 'the ready line');
  const headers = { 'x-m2m-origin': 'CAdmin', 'x-m2m-ri': 'r', 'x-m2m-rvi': '3' };
  t.equal((await fetch(`${url}/gateway`, { headers })).headers.get('x-m2m-rsc'), '2000');
  child.kill('SIGINT');
  const { code, stdout, stderr } = await ended;
  t.strictSame([code, stderr], [0, '']);
  t.match(stdout, /^postern: \/mn-1 is ready on coap:\S+ mqtt:\S+ http:\S+\n$/);
  t.notOk(existsSync(join(cwd, 'data/control/socket')));
});

t.test('SIGTERM keeps every write that was answered', async (t) => {
  const gateway = await spawnGateway(t);
  await gateway.admin.make('-', 'cnt', { rn: 'readings' });
  const writes = Array.from({ length: 30 }, (_, n) =>
    gateway.admin.create('gateway/readings', 'cin', { con: `${n}` }).catch(() => ({})),
  );
  await Promise.race(writes);
  gateway.child.kill('SIGTERM');
  const answered = (await Promise.all(writes)).filter(({ rsc }) => rsc === Status.created).length;
  await until(() => gateway.child.exitCode !== null, 'the exit');
  t.equal(gateway.child.exitCode, 0);
  const again = await spawnGateway(t, gateway.settings);
  t.equal(
    (await again.admin.retrieve('gateway/readings')).body.cni,
    answered,
    'and answers every write that it kept',
  );
});

t.test('a drain that hangs is cut off', async (t) => {
  // From the signal on, no server finishes closing, and long waits pass a hundred times as fast.
  const folder = t.testdir({
    'hang.mjs': `
      import { Server } from 'node:net';
      process.once('SIGTERM', () => {
        Server.prototype.close = function () { return this; };
        const wait = setTimeout;
        globalThis.setTimeout = (act, ms, ...rest) => wait(act, ms >= 10_000 ? ms / 100 : ms, ...rest);
      });`,
  });
  const env = { NODE_OPTIONS: `--import=${pathToFileURL(join(folder, 'hang.mjs')).href}` };
  const gateway = await spawnGateway(t, { coap: false, mqtt: false }, { env });
  gateway.child.kill('SIGTERM');
  await until(() => gateway.child.exitCode !== null && gateway.child.stderr.closed, 'the exit').finally(
    gateway.kill,
  );
  t.equal(gateway.child.exitCode, 1);
  t.match(gateway.output(), /^postern: stopped without draining: it took over \d+ s$/m);
});

t.test('commands reach the running gateway, and work after it was killed', async (t) => {
  const gateway = await spawnGateway(t);
  const add = (id) => postern(['credential', 'add', id, '--json', '--config', gateway.config]);
  const [added, sameStore, samePort] = await Promise.all([
    add('Clive'),
    postern(['start', '--config', gateway.config]),
    postern(['start', '--config', gateway.config], {
      env: { POSTERN_DATA_DIR: scratch(), POSTERN_HTTP_PORT: gateway.url('http').port },
    }),
  ]);
  t.match(sameStore, { code: 1, stderr: /^postern: .*\n$/ });
  t.match(samePort, { code: 1, stderr: /^postern: cannot listen .*\(http.port\): the port is in use\n$/ });
  t.equal((await gateway.as('Clive').retrieve('gateway')).rsc, Status.securityAssociationRequired);
  t.ok(
    existsSync(join(gateway.settings.dataDir, 'control/socket')),
    'the refused start left the socket alone',
  );

  await gateway.kill();
  const offline = await add('Coffline');
  const again = await spawnGateway(t, gateway.settings);
  for (const security of [added, offline].map(({ stdout }) => JSON.parse(stdout))) {
    t.equal((await again.as(undefined, { security }).register()).aei, security.identity);
  }
});

t.test('a risky setting is a warning in the log', async (t) => {
  const gateway = await spawnGateway(t, {
    coap: false,
    http: false,
    mqtt: { url: (await runGateway(t)).url('mqtt').href },
  });
  const [line] = await until(() => /^.*brokerProvesIdentities.*$/m.exec(gateway.output()), 'the warning');
  t.equal(JSON.parse(line).level, 'warn');
});
