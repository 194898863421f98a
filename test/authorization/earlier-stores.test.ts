// The first release recorded no authors and no owners. An export without them stands for one of its stores.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { commandFor, fileWith, runSite } from '../admin/support.js';
import { codes } from '../delegation/support.js';
import { httpReceiver, site } from '../subscriptions/support.js';
import { runGateway, scratch, settingsWith } from '../support/gateway.js';
import { ALL, Privilege, Status } from '../support/names.js';
import t from '../support/tap.js';

const { ok, noPrivilege } = Status;

function withoutRecords(line) {
  const { notes, ...rest } = JSON.parse(line);
  if (!notes) return line;
  const { owners: _owners, authors: _authors, admin: _admin, ...earlier } = notes;
  delete earlier.subscriber?.registration;
  return JSON.stringify({ ...rest, notes: earlier });
}

t.test('what was stored without records keeps working, and is then protected', async (t) => {
  const before = await runSite(t);
  const receiver = await httpReceiver(t);
  const { owner, home, path, write, watch, share } = await site(before);
  const [keeper, reader, revoked] = ['Ckeeper', 'Creader', 'Crevoked'].map((id) => before.as(id));
  for (const each of [keeper, reader, revoked]) await each.register(each.from.slice(1));
  const reading = (...acor) => ({ acor, acop: Privilege.create | Privilege.retrieve });
  await keeper.make('gateway', 'grp', { rn: 'team', mnm: 9, mid: ['Cmember'] });
  const change = await share(reading('gateway/team', 'Creader', 'Crevoked'));
  await write(42);
  const acr = [
    { acor: ['Cguest'], acop: ALL, acco: [{ acec: { sri: `${path}/la`, sbjt: 'con', optr: 1, thld: 42 } }] },
  ];
  const boxOf = async (by, policy) => (await by.make('gateway', 'cnt', { acpi: [policy.ri] })).ri;
  const taken = await keeper.policy('gateway', [], {
    pvs: { acr: [{ acor: ['Ckeeper', 'CAdmin'], acop: ALL }] },
  });
  await before.admin.update(taken.ri, 'acp', { pv: { acr } });
  const boxes = [
    await boxOf(reader, await reader.policy('gateway', acr)),
    await boxOf(keeper, taken),
    await boxOf(revoked, await revoked.policy('gateway', acr)),
  ];
  await change(reading('gateway/team', 'Creader'));
  const { ri } = await watch(receiver.url, {}, { by: reader });
  const marker = await owner.make(home, 'cnt', {});
  await watch(receiver.url, {}, { on: marker.ri });
  await before.admin.make('gateway', 'cnt', { rn: 'vault' });
  const exported = join(scratch(), 'export.jsonl');
  await before.cli('export', exported);

  const settings = settingsWith({ admin: { originator: 'Cboss', trustLoopback: true } });
  const lines = readFileSync(exported, 'utf8').trim().split('\n').map(withoutRecords);
  t.match(await commandFor(settings).cli('import', fileWith(lines.join('\n'), 'earlier.jsonl')), { code: 0 });
  const gateway = await runGateway(t, settings);
  const guest = () => codes(...boxes.map((box) => gateway.as('Cguest').retrieve(box)));
  t.same(
    await guest(),
    [ok, ok, noPrivilege],
    'an acec by the creator, by the admin, and by one who cannot read now',
  );
  t.equal((await gateway.as('CAdmin').delete('gateway/vault')).rsc, noPrivilege);

  await gateway.admin.delete('gateway/team');
  for (const [from, status] of [
    ['Crevoked', noPrivilege],
    ['Ckeeper', ok],
  ]) {
    await gateway.as(from).make('gateway', 'grp', { rn: 'team', mnm: 9, mid: ['Cmember'] });
    t.equal((await gateway.as('Cmember').retrieve(path)).rsc, status, `the group of ${from}`);
    await gateway.admin.delete('gateway/team');
  }

  await gateway.admin.make(path, 'cin', { con: 42 });
  await receiver.hears(42);
  await gateway.admin.delete('Creader');
  t.same(await guest(), [noPrivilege, ok, noPrivilege]);
  await gateway.admin.make(path, 'cin', { con: 'later' });
  await gateway.admin.make(marker.ri, 'cin', { con: 'marker' });
  await receiver.hears('marker');
  t.same(receiver.contents(), [42, 'marker'], `${ri} stops with its subscriber's AE`);
});
