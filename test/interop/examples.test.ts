// The sensors in examples/, as their first lines say to run them.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { callControl } from '../../src/admin/control-client.js';
import { testAuthority } from '../support/certificates.js';
import { runGateway, scratch } from '../support/gateway.js';
import { ResultContent } from '../support/names.js';
import t from '../support/tap.js';

const run = promisify(execFile);
const example = (name) => fileURLToPath(new URL(`../../../examples/${name}`, import.meta.url));

const folder = scratch();
const pki = await testAuthority();
const pem = (name, text) => (writeFileSync(join(folder, name), text), join(folder, name));
const gateway = await runGateway(t, {
  requireAuthentication: true,
  coap: { port: 0, dtlsPort: 0 },
  mqtt: { port: 0, tlsPort: 0 },
  tls: { cert: pem('gateway.pem', pki.server.cert), key: pem('gateway.key', pki.server.key) },
});

/** Gives a function that runs the sensor once. */
async function enrol(id, [program, ...words]) {
  const { secret } = await callControl(gateway.settings.dataDir, 'credential.add', { id });
  return (scheme, reading, env) =>
    run(program, [...words, '127.0.0.1', gateway.url(scheme).port, id, reading], {
      env: { POSTERN_SECRET: secret, ...env },
    });
}

async function readingsOf(id) {
  const { body } = await gateway.admin.retrieve(`${id}/temperature`, { rcn: ResultContent.children });
  return body['m2m:cin'].map(({ con }) => con);
}

t.test('C on libcoap, with DTLS and CBOR', async (t) => {
  const program = join(folder, 'sensor');
  await run('cc', ['-Wall', '-Werror', example('sensor.c'), '-o', program, '-lcoap-3-openssl']);
  const sensor = await enrol('Cboiler', [program]);
  for (const reading of ['61.5', '-3.25']) t.match(await sensor('coaps', reading), { stdout: 'stored\n' });
  t.strictSame(await readingsOf('Cboiler'), [61.5, -3.25]);
});

t.test('Python on paho-mqtt', async (t) => {
  const sensor = await enrol('Cpump', ['/usr/bin/python3', example('sensor.py')]);
  t.match(await sensor('mqtt', '20.5'), { stdout: 'stored\n' });
  t.match(await sensor('mqtts', '20.5', { POSTERN_CA: pem('ca.pem', pki.ca) }), { stdout: 'stored\n' });
  await t.rejects(sensor('mqtt', '0', { POSTERN_SECRET: 'wrong' }), { stderr: /refused the connection/ });
  t.strictSame(await readingsOf('Cpump'), [20.5, 20.5]);
});
