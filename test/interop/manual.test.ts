// Runs the shell examples of the README and of the sensor guide as they are written, on free ports.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { loadSettings } from '../../src/config/load.js';
import { postern } from '../support/cli.js';
import { COMMAND, scratch, spawnGateway } from '../support/gateway.js';
import { Status } from '../support/names.js';
import t from '../support/tap.js';

const ROOT = new URL('../../../', import.meta.url);
const USUAL_PORTS = { 5683: 'coap', 5684: 'coaps', 1883: 'mqtt', 8080: 'http' };

async function follow(gateway, page, heading) {
  const text = readFileSync(new URL(page, ROOT), 'utf8');
  const blocks = [...text.slice(text.indexOf(heading)).matchAll(/```sh\n([^]*?)```/g)].map(
    ([, block]) => block,
  );
  const commands = blocks
    .join('')
    .replace(/\b(5683|5684|1883|8080)\b/g, (port) => gateway.url(USUAL_PORTS[port]).port);
  const { stdout, stderr } = await promisify(execFile)(
    'bash',
    ['-ec', `postern() { node "${COMMAND}" "$@"; }\n${commands}`],
    {
      cwd: ROOT,
      env: { ...process.env, POSTERN_CONFIG: gateway.config },
      timeout: 60_000,
    },
  );
  return stdout + stderr;
}

t.test("the README's first sensor, which outlasts kill -9", async (t) => {
  const gateway = await spawnGateway(t, { admin: {} });
  const output = await follow(gateway, 'README.md', '## A first sensor');
  t.match(output, /"rsc":2000.*"con":21[^]*"rsc":4103/);
  t.match(output, /"rsc":4103[^]*gateway\/sensor\/readers/, 'explain names the policy');
  await gateway.kill();
  const again = await spawnGateway(t, gateway.settings);
  const read = (from) => again.as(from, { via: 'mqtt' }).retrieve('gateway/sensor/temperature/la');
  t.match(await read('Capp'), { rsc: Status.ok, body: { con: 21 } });
  t.equal((await read('Cstranger')).rsc, Status.noPrivilege);
});

t.test("connecting a sensor, on init's configuration", async (t) => {
  const folder = scratch();
  await postern(['init', folder]);
  const initial = await loadSettings({ file: join(folder, 'gateway.yaml'), env: {} });
  const secure = { port: 0, tlsPort: 0 };
  const gateway = await spawnGateway(t, {
    ...initial,
    coap: { port: 0, dtlsPort: 0 },
    mqtt: secure,
    http: secure,
  });
  const output = await follow(gateway, 'docs/sensors.md', '## Give it a credential');
  t.match(output, /"acpi"[^]*"con":63/, 'the panel reads the last reading');
  const { stdout } = await postern(['readings', 'gateway/boiler/flow', '--json', '--config', gateway.config]);
  t.same(
    JSON.parse(stdout).map(({ value }) => value),
    [61, 62, 63],
  );
});
