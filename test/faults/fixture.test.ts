// Every version must open the stores in test/fixtures/store-1, and carry on with what they hold.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { checkInSubprocess } from '../../src/admin/files/check-in-subprocess.js';
import { codes, DOOR, linkUp, runIn } from '../delegation/support.js';
import { httpReceiver } from '../subscriptions/support.js';
import { movableTime, runGateway, scratch, until } from '../support/gateway.js';
import { Status } from '../support/names.js';
import { startProxy } from '../support/proxy.js';
import { limitLeft, timeout } from './support.js';
import t from '../support/tap.js';

const FIXTURE = fileURLToPath(new URL('../../../test/fixtures/store-1', import.meta.url));
const [SITE, HOUR] = ['gateway/site', 3_600_000];
const TYPES = [1, 2, 3, 4, 5, 9, 13, 14, 15, 16, 18, 23, 28, 29, 30, 31, 32, 34, 35, 36, 37];
const ANNOUNCED_TYPES = [10001, 10002, 10003, 10004, 10005];
const skip = !['x64', 'arm64'].includes(process.arch) && 'an LMDB file is bound to its word size';
t.setTimeout(timeout);

function unpacked(name) {
  const dataDir = scratch();
  writeFileSync(join(dataDir, 'data.mdb'), gunzipSync(readFileSync(join(FIXTURE, `${name}.mdb.gz`))));
  return { dataDir, specializations: [join(FIXTURE, 'lock.yaml')] };
}

await t.test('the stores of format 1', { skip }, async (t) => {
  const contents = JSON.parse(readFileSync(join(FIXTURE, 'contents.json'), 'utf8'));
  const time = movableTime(Date.parse(contents.made));
  const cloud = await runIn(t, unpacked('cloud'), { time });
  const uplink = await startProxy(t, cloud.url('mqtt'));
  uplink.cut();
  const settings = {
    ...unpacked('gateway'),
    coap: false,
    mqtt: false,
    upstream: { url: uplink.url, id: '/in-1', name: 'cloud' },
    authorization: { issuers: [{ id: 'Chr', roleDomains: ['example.org'] }] },
  };
  const gateway = await runGateway(t, settings, { time });
  const owner = gateway.as('Cowner');
  const enter = (from, extra) => gateway.as(from).retrieve(DOOR, extra);

  await t.test('every resource is as it was', async (t) => {
    const types = new Set();
    for (const [name, { admin }] of Object.entries({ gateway, cloud })) {
      t.same(new Set([name, ...(await admin.discover(name, {})).body]), new Set(Object.keys(contents[name])));
      for (const [path, resource] of Object.entries(contents[name])) {
        const { pc, body } = await admin.retrieve(path);
        t.hasStrict(pc, resource, path);
        t.equal((await admin.retrieve(body.ri)).body.rn, body.rn, 'and by its ID');
        types.add(body.ty);
      }
    }
    t.same(types, new Set([...TYPES, ...ANNOUNCED_TYPES]));
    t.same((await owner.discover(SITE, { lbl: ['kept'] })).body, [`${SITE}/log`]);
  });

  await t.test('creators, groups, roles, grants and spent limits hold', async (t) => {
    const guard = enter('Cguard', { rids: ['guard@example.org'] });
    t.same(await codes(enter('Cmember'), guard, enter('Cfitter'), enter('Cother')), [
      Status.ok,
      Status.ok,
      Status.ok,
      Status.noPrivilege,
    ]);
    const log = `${SITE}/log`;
    t.same(await codes(owner.retrieve(log), gateway.as('Cmember').retrieve(log)), [
      Status.ok,
      Status.noPrivilege,
    ]);
    t.equal(await limitLeft(owner, `${SITE}/rules`), 2);
    for (const status of [Status.ok, Status.ok, Status.noPrivilege])
      t.equal((await enter('Cguest')).rsc, status);
  });

  await t.test('what was waiting is delivered', async (t) => {
    const receiver = await httpReceiver(t);
    await owner.update(SITE, 'ae', { poa: [receiver.url] });
    await owner.make(`${SITE}/events`, 'cin', { con: 'event 2' });
    await receiver.hears('event 2');
    t.same(receiver.contents(), ['alarm 1', 'alarm 2', 'alarm 3', 'event 1', 'event 2']);
    uplink.restore();
    await linkUp(gateway);
    const [copy] = (await owner.retrieve(`${SITE}/log`)).body.at;
    await until(async () => (await cloud.admin.retrieve(`${copy}/la`)).body.con === 'offline', 'the copy');
  });

  await t.test('what is due falls due', async (t) => {
    time.pass(3 * HOUR);
    t.same(await codes(owner.retrieve(`${SITE}/brief`), owner.retrieve(`${SITE}/log/la`), enter('Cfitter')), [
      Status.notFound,
      Status.notFound,
      Status.noPrivilege,
    ]);
    await until(async () => (await owner.retrieve(`${SITE}/series`)).body.mdc === 2, 'two missing points');
  });

  // The check blocks this thread, so it would wait for ever for a commit that is under way here.
  await gateway.close();
  await cloud.close();
  t.same(checkInSubprocess(gateway.settings.dataDir, '//example.org/mn-1').faults, []);
  t.same(checkInSubprocess(cloud.settings.dataDir, '//example.org/in-1').faults, []);
});
