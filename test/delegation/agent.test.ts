// `postern authority`, behind an IN-CSE whose own fleet policy stays empty.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { launch, postern } from '../support/cli.js';
import { scratch, until } from '../support/gateway.js';
import { Operation, Privilege, Status } from '../support/names.js';
import { codes, DOOR, FLEET_DOOR, fleetSite, times } from './support.js';
import t from '../support/tap.js';

const POLICY = `rules:
  - originators: /mn-1/Cfitter
    operations: retrieve
    resources: ${FLEET_DOOR}
  - originators: /*/Cguest
    operations: retrieve
    resources: ${FLEET_DOOR}
    when:
      limit: 3
      state: { resource: cloud/party/la, attribute: con, is: open }
`;

function filesFor(url, policy) {
  const folder = scratch();
  const upstream = { url, id: '/in-1', name: 'cloud', checkInterval: 1 };
  const settings = {
    dataDir: join(folder, 'data'),
    http: { port: 0 },
    upstream,
    registration: { cses: ['/mn-*'] },
  };
  writeFileSync(join(folder, 'authority.json'), JSON.stringify(settings));
  writeFileSync(join(folder, 'fleet.yaml'), policy);
  return ['authority', join(folder, 'fleet.yaml'), '--config', join(folder, 'authority.json')];
}

t.test('it registers, answers from its file, and keeps count across a kill', async (t) => {
  const below = { authorization: { defaultServer: '/in-1/cloud/authority', timeout: 20 } };
  const { cloud, gateway, fitter, grants } = await fleetSite(t, { below });
  const words = filesFor(cloud.url('http').origin, POLICY);
  const start = async () => {
    const running = launch(words);
    t.teardown(() => (running.child.kill(), running.ended));
    await until(() => running.output.stdout.includes('is ready'), 'the authority');
    return running;
  };
  const first = await start();
  t.same(await codes(fitter.retrieve(DOOR), fitter.delete(DOOR), gateway.as('Cother').retrieve(DOOR)), [
    Status.ok,
    Status.noPrivilege,
    Status.noPrivilege,
  ]);
  t.equal((await grants()).length, 1);

  const guest = gateway.as('Cguest');
  t.equal((await guest.retrieve(DOOR)).rsc, Status.noPrivilege, 'a state that is missing');
  const { ri } = await cloud.admin.policy('cloud', [{ acor: ['Cauthority'], acop: Privilege.retrieve }]);
  await cloud.admin.make('cloud', 'cnt', { rn: 'party', acpi: [ri] });
  await cloud.admin.make('cloud/party', 'cin', { con: 'open' });
  t.equal((await guest.retrieve(DOOR)).rsc, Status.ok);
  first.child.kill('SIGKILL');
  await first.ended;
  await start();
  t.same(
    (await codes(...times(4, () => guest.retrieve(DOOR)))).sort((a, b) => a - b),
    [Status.ok, Status.ok, Status.noPrivilege, Status.noPrivilege],
  );

  await cloud.admin.delete('cloud/authority');
  await until(async () => (await cloud.admin.retrieve('cloud/authority')).body.acpi, 'a new registration');
  const dreq = { or: '/mn-1/Cfitter', op: Operation.retrieve, trt: 3, trid: FLEET_DOOR };
  const ask = (from) =>
    cloud
      .as(from)
      .send({ op: Operation.notify, to: 'cloud/authority', pc: { 'm2m:seci': { sit: 1, dreq } } });
  t.match(await ask('/mn-2'), { rsc: Status.noPrivilege, cause: /its own resources/ });
});

t.test('a fault in the file is named with its line', async (t) => {
  const check = (policy) => postern([...filesFor('http://127.0.0.1:1', policy), '--check']);
  const [good, misspelt, unscoped, relative] = await Promise.all([
    check(POLICY),
    check(POLICY.replace('limit', 'limits')),
    check(POLICY.replace(`    resources: ${FLEET_DOOR}\n`, '')),
    check(POLICY.replace(FLEET_DOOR, DOOR)),
  ]);
  t.match(good, { code: 0, stdout: /^1\. .*Cfitter.*\n2\. .*Cguest/ });
  t.match(misspelt, { code: 2, stderr: /fleet\.yaml:8: .*limits/ });
  t.match(unscoped, { code: 2, stderr: /fleet\.yaml:2: .*resources: is required/ });
  t.match(relative, { code: 2, stderr: /fleet\.yaml:4: .*gateway's CSE-ID/ });
});
