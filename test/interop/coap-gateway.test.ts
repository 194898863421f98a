// The commands of docs/coap.md, against a real gateway.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { COMMAND, spawnGateway } from '../support/gateway.js';
import t from '../support/tap.js';

const run = promisify(execFile);
const client = async (build, ...args) => {
  const { stdout, stderr } = await run(`coap-client-${build}`, ['-B', '20', ...args]);
  return stdout + stderr;
};

t.test('a sensor registers and writes in the clear, and then only with its key', async (t) => {
  const gateway = await spawnGateway(t, { coap: { port: 0, dtlsPort: 0 } });
  const [plain, secure] = ['coap', 'coaps'].map((scheme) => `${gateway.url(scheme).href}/gateway`);
  const post = (content, url) => client('notls', '-m', 'post', '-e', JSON.stringify(content), url);
  const ae = { rn: 'pump', api: 'Npump', rr: false, srv: ['3'] };
  t.match(await post({ 'm2m:ae': ae }, `${plain}?fr=Cpump&ty=2`), '"aei":"Cpump"');
  await post({ 'm2m:cnt': { rn: 'data' } }, `${plain}/pump?fr=Cpump&ty=3`);
  await post({ 'm2m:cin': { con: '21.5' } }, `${plain}/pump/data?fr=Cpump&ty=4`);
  t.match(await client('notls', `${plain}/pump/data/la?fr=Cpump`), '"con":"21.5"');
  t.match(await client('notls', `${plain}/pump/data/la?fr=Cstranger`), '4.03');

  const words = ['credential', 'add', 'Cpump', '--json', '--config', gateway.config];
  const { identity, secret } = JSON.parse((await run(process.execPath, [COMMAND, ...words])).stdout);
  t.match(await client('notls', `${plain}/pump/data/la?fr=Cpump`), '4.03');
  for (const build of ['openssl', 'gnutls']) {
    const key = ['-u', identity, '-k', secret];
    t.match(await client(build, ...key, `${secure}/pump/data/la`), '"con":"21.5"', build);
    t.match(await client(build, ...key, `${secure}/pump/data/la?fr=Cother`), '4.03');
  }
});
