// What the operator runs: real processes, the commands, and the demonstration.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { postern } from '../support/cli.js';
import { scratch, spawnGateway } from '../support/gateway.js';
import { Status } from '../support/names.js';
import { codes, DOOR, FITTER, FLEET_DOOR, fleetSite, RETRIEVE } from './support.js';
import t from '../support/tap.js';

const rule = { acor: ['/mn-1/C*'], acop: RETRIEVE, acre: [FLEET_DOOR] };
t.jobs = 3;
t.setTimeout(120_000);

t.test('offline, a grant outlives a kill, and its revocation does too', async (t) => {
  const { gateway, fitter, setFleet, cut } = await fleetSite(t, { start: spawnGateway });
  await setFleet(rule);
  t.same(await codes(fitter.retrieve(DOOR), gateway.as('Cother').retrieve(DOOR)), [Status.ok, Status.ok]);
  await cut();
  await gateway.kill();
  const second = await spawnGateway(t, gateway.settings);
  const reads = (each) => codes(...['Cfitter', 'Cother', 'Cthird'].map((id) => each.as(id).retrieve(DOOR)));
  t.same(await reads(second), [Status.ok, Status.ok, Status.noPrivilege]);

  const grants = (...words) => postern(['grants', ...words, '--config', second.config]);
  const [listed, vague, misspelt] = await Promise.all([
    grants(),
    grants('revoke'),
    grants('revoke', '--originator', 'Cfiter'),
  ]);
  t.match(listed.stdout, /acp\w+ +\/mn-1\/Cfitter +gateway\/site\/door +20\d\d-\S+ +\/in-1\/cloud/);
  t.same([vague.code, misspelt.code], [2, 1]);
  t.match(JSON.parse((await grants('revoke', '--originator', 'Cfitter', '--json')).stdout), [
    { originator: FITTER },
  ]);
  await second.kill();
  t.same(await reads(await spawnGateway(t, gateway.settings)), [
    Status.noPrivilege,
    Status.ok,
    Status.noPrivilege,
  ]);
});

t.test('the IN ends a grant early', async (t) => {
  const { cloud, gateway, fitter, setFleet, grants } = await fleetSite(t);
  await setFleet({ ...rule, acor: ['/mn-1/C*'] });
  const readers = [fitter, gateway.as('Cother'), gateway.as('Cthird')];
  for (const reader of readers) t.equal((await reader.retrieve(DOOR)).rsc, Status.ok);
  const [, ...others] = await grants();
  const config = join(scratch(), 'in.json');
  writeFileSync(config, JSON.stringify(cloud.settings));
  const revoked = await postern([
    'grants',
    'revoke',
    '--gateway',
    '/mn-1',
    '--resource',
    DOOR,
    '--originator',
    'Cfitter',
    '--config',
    config,
  ]);
  t.match(revoked, { code: 0, stdout: /Cfitter/ });
  t.same(await grants(), others);
  const path = `/mn-1/${others[0]}`;
  const app = cloud.as('Capp');
  await app.register('app');
  t.same(
    [(await app.delete(path)).rsc, (await cloud.admin.delete(path)).rsc],
    [Status.noPrivilege, Status.deleted],
  );
  // The fleet policy would give new grants.
  await cloud.close();
  t.same(await codes(...readers.map((reader) => reader.retrieve(DOOR))), [
    Status.noPrivilege,
    Status.noPrivilege,
    Status.ok,
  ]);
});

t.test('the demonstration runs to its end', async (t) => {
  const script = fileURLToPath(new URL('../../scripts/demo.js', import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, [script]);
  t.match(stdout, /uplink is down[^]*new grant: 2000/);
});
