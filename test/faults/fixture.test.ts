// Every version must open the stores in test/fixtures, and carry on with what they hold.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkInSubprocess } from '../../src/admin/files/check-in-subprocess.js';
import { codes, DOOR, linkUp } from '../delegation/support.js';
import { httpReceiver } from '../subscriptions/support.js';
import { movableTime, until } from '../support/gateway.js';
import { Status } from '../support/names.js';
import { contentsOfFixture, startOffline, unpackFixture } from './fixtures.js';
import { limitLeft, timeout } from './support.js';
import t from '../support/tap.js';

const [SITE, HOUR] = ['gateway/site', 3_600_000];
const TYPES = [1, 2, 3, 4, 5, 9, 13, 14, 15, 16, 18, 23, 28, 29, 30, 31, 32, 34, 35, 36, 37];
const ANNOUNCED_TYPES = [10001, 10002, 10003, 10004, 10005];
const skip = !['x64', 'arm64'].includes(process.arch) && 'an LMDB file is bound to its word size';
t.setTimeout(timeout);

async function carriesOn(t, folder, more = async (_gateway) => {}) {
  const contents = contentsOfFixture(folder);
  const time = movableTime(Date.parse(contents.made));
  const places = { gateway: unpackFixture(folder, 'gateway'), cloud: unpackFixture(folder, 'cloud') };
  const { gateway, cloud, uplink } = await startOffline(t, places, time);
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

  await more(gateway);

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
}

await t.test('the stores of format 1', { skip }, (t) => carriesOn(t, 'store-1'));

await t.test('the stores of format 2', { skip }, async (t) => {
  const { dataDir } = unpackFixture('store-2', 'gateway');
  const holders = ['data.mdb', 'journal.wal'].filter((file) =>
    readFileSync(join(dataDir, file)).includes('unfolded reading'),
  );
  t.same(holders, ['journal.wal'], 'the last writes are in the journal alone');
  await carriesOn(t, 'store-2', async (gateway) => {
    for (const name of ['folded', 'unfolded']) {
      const read = async () => (await gateway.as('Cguest').retrieve(`gateway/${name}/box`)).rsc;
      t.same(
        [await read(), await read(), await read()],
        [Status.ok, Status.ok, Status.noPrivilege],
        `the ${name} limit`,
      );
    }
  });
});
