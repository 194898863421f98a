// Installs the package as a user would, outside the checkout. The git URL gives what is committed.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import t from 'tap';
import { scratch, until } from '../support/gateway.js';

const CHECKOUT = fileURLToPath(new URL('../../..', import.meta.url));
const TIMEOUT = { timeout: 15 * 60_000 };
const PORTS = { coap: { port: 0 }, mqtt: { port: 0 }, http: { port: 0 } };
const manifest = JSON.parse(readFileSync(join(CHECKOUT, 'package.json'), 'utf8'));
// What npm and tap set for this run would steer the npm and Node under test.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package|lifecycle|config_(local_)?prefix)|_?TAP|NODE_(OPTIONS|V8))/.test(name),
  ),
);

const CONSUMER = `
import { type Gateway, Operation, ResourceType, startGateway, Status } from 'postern-cse';
import { connect, type PosternClient } from 'postern-cse/client';

const embedded = await startGateway({ dataDir: 'embedded', coap: false, mqtt: false, http: false });
const gateway: Gateway = embedded;
const pc = { 'm2m:cnt': { rn: 'plant' } };
const { rsc } = await gateway.request({ op: Operation.create, to: 'gateway', rqi: '1', ty: ResourceType.container, pc });
const client: PosternClient = await embedded.client();
const { value } = await client.write('gateway/plant', 21);
await gateway.close();
console.log(rsc === Status.created && value === 21);

// @ts-expect-error So are the attributes.
export const misspelt = () => connect('http://127.0.0.1', { id: 'Ca' }).create('gateway', 'container', { nmi: 1 });

// @ts-expect-error The settings are typed.
export const wrong = () => startGateway({ coap: { port: 'none' } });
`;

t.setTimeout(TIMEOUT.timeout);
t.jobs = 2;

async function run(cwd, program, args, more = {}) {
  try {
    return (await promisify(execFile)(program, args, { cwd, env: { ...env, ...more } })).stdout;
  } catch (error) {
    throw Object.assign(error, { message: `${error.message}${error.stdout}` });
  }
}

async function install(packages, more) {
  const project = scratch();
  writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }');
  await run(project, 'npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...packages], more);
  return project;
}

function configure(project, settings) {
  writeFileSync(join(project, 'gateway.json'), JSON.stringify({ ...PORTS, ...settings }));
  return (...args) => [join(project, 'node_modules/.bin/postern'), [...args, '--config', 'gateway.json']];
}

async function serves(t, project, settings) {
  const postern = configure(project, settings);
  const child = spawn(...postern('start'), { cwd: project, env, stdio: ['ignore', 'pipe', 'inherit'] });
  t.teardown(() => child.kill('SIGKILL'));
  const exited = once(child, 'exit');
  let output = '';
  child.stdout.on('data', (text) => (output += text));
  const [url] = await until(() => /http:\S+(?=\s)/.exec(output), 'the ready line', 60_000);
  const response = await fetch(`${url}/gateway`, {
    method: 'POST',
    headers: { 'X-M2M-Origin': 'Cpump', 'X-M2M-RI': '1', 'Content-Type': 'application/json;ty=2' },
    body: JSON.stringify({ 'm2m:ae': { rn: 'pump', api: 'Npump', rr: false } }),
  });
  t.equal(response.status, 201, 'it serves a request');
  t.match(await (await fetch(`${url}/_/metrics`)).text(), /^postern_store_ok 1$/m);
  const page = await (await fetch(`${url}/_/console`)).text();
  const assets = page.match(/\/_\/console\/[\w.-]+/g);
  t.ok(assets.includes('/_/console/main.js'), 'it serves the console');
  for (const asset of assets) t.equal((await fetch(url + asset)).status, 200, asset);
  t.match(await run(project, ...postern('store', 'check')), /sound: 2 resources/);
  child.kill('SIGTERM');
  t.strictSame(await exited, [0, null], 'and stops cleanly');
  return output;
}

t.test('from a tarball, without a compiler', TIMEOUT, async (t) => {
  const folder = scratch();
  await run(CHECKOUT, 'npm', ['pack', '--pack-destination', folder]);
  const tarball = join(folder, `${manifest.name}-${manifest.version}.tgz`);
  const nodeTypes = `@types/node@${manifest.devDependencies['@types/node']}`;
  const project = await install([tarball, nodeTypes], { CC: 'no-such-compiler' });
  await serves(t, project);

  const postern = configure(project, { coap: { port: 0, dtlsPort: 0 } });
  await t.rejects(run(project, ...postern('start')), {
    code: 1,
    stderr: /dtlsPort.*not built: install a C compiler/,
  });

  const [command] = postern();
  t.match(await run(project, command, ['init', 'site']), /DTLS is left off/);

  writeFileSync(join(project, 'consumer.ts'), CONSUMER);
  const tsc = join(CHECKOUT, 'node_modules/typescript/bin/tsc');
  await run(project, process.execPath, [
    tsc,
    '--strict',
    '--module',
    'nodenext',
    '--target',
    'es2022',
    'consumer.ts',
  ]);
  t.equal(await run(project, process.execPath, ['consumer.js']), 'true\n', 'the typed API checks and runs');
});

t.test(
  'from a git URL',
  { ...TIMEOUT, skip: !existsSync(join(CHECKOUT, '.git')) && 'not a git checkout' },
  async (t) => {
    const commit = (await run(CHECKOUT, 'git', ['rev-parse', 'HEAD'])).trim();
    const project = await install([`git+${pathToFileURL(CHECKOUT).href.replace(/\/$/, '')}#${commit}`]);
    const compiles = await run(project, 'cc', ['--version']).then(Boolean, () => false);
    const output = await serves(t, project, compiles && { coap: { port: 0, dtlsPort: 0 } });
    t.equal(output.includes('coaps://'), compiles, 'with DTLS where there is a compiler');
  },
);
