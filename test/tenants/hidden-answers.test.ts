// What an originator without RETRIEVE is told, case by case.
import { site } from '../subscriptions/support.js';
import { runGateway } from '../support/gateway.js';
import { Privilege, ResourceType, ResultContent, Status } from '../support/names.js';
import t from '../support/tap.js';

const gateway = await runGateway(t, { mqtt: false });
const [guest, neighbour] = [gateway.as('Cguest'), gateway.as('Cneighbour')];
await guest.register('guest');
const rule = (acop, more) => ({ acor: ['Cguest'], acop, ...more });
const content = (val) => ({ atr: [{ nm: 'con', val }] });

t.test('discovery tests content only while the originator has RETRIEVE', async (t) => {
  const { owner, path, share } = await site(gateway);
  const reader = { acor: ['Cneighbour'], acop: Privilege.discover | Privilege.retrieve };
  const replace = await share(rule(Privilege.discover | Privilege.retrieve), reader);
  await owner.make(path, 'cin', { rn: 'code', con: '4711', lbl: ['door'] });
  const found = async (by, criteria) => (await by.discover(path, criteria)).body.length;
  t.equal(await found(guest, content('47*')), 1);
  await replace(rule(Privilege.discover), reader);
  t.same([await found(guest, content('47*')), await found(neighbour, content('47*'))], [0, 1]);
  const open = { lbl: ['door'], ty: [ResourceType.contentInstance], cra: '20010101T000000', sza: 4 };
  t.equal(await found(guest, { ...open, atr: [{ nm: 'rn', val: 'co*' }] }), 1, 'the rest can be tested');
});

t.test('a condition on content spends a limit, whatever the answer', async (t) => {
  const { owner, path, share, write } = await site(gateway);
  const replace = await share();
  await write('4711');
  const once = () => replace(rule(Privilege.retrieve | Privilege.update, { acco: [{ acl: 1 }] }));
  const guess = (val, suffix = '') => guest.retrieve(`${path}/la${suffix}`, { fc: content(val) });
  const failingUpdate = () =>
    guest.update(path, 'cnt', { et: '20010101T000000', lbl: ['x'] }, { fc: { catr: content('47*').atr } });
  for (const [attempt, status] of [
    [() => guess('58*'), Status.notFound],
    [() => guess('47*', '#zzz'), Status.badRequest],
    [failingUpdate, Status.badRequest],
  ]) {
    await once();
    t.same([(await attempt()).rsc, (await attempt()).rsc], [status, Status.noPrivilege]);
  }
  t.equal((await owner.retrieve(path)).body.lbl, undefined, 'the failed Update changed nothing');

  await once();
  const answers = await Promise.all(Array.from({ length: 10 }, (_, digit) => guess(`${digit}*`)));
  t.equal(answers.filter(({ rsc }) => rsc !== Status.noPrivilege).length, 1, 'one of ten guesses at once');
});

t.test('without RETRIEVE, an Update or a Delete shows only what it carried', async (t) => {
  const { owner, path, share, write } = await site(gateway);
  const writing = Privilege.update | Privilege.delete;
  const replace = await share(rule(writing | Privilege.retrieve));
  await owner.update(path, 'cnt', { or: 'secret' });
  await write('4711');
  t.equal((await guest.update(path, 'cnt', {})).body.or, 'secret');
  await replace(rule(writing));
  t.strictSame((await guest.update(path, 'cnt', {})).body, {});
  t.strictSame((await guest.update(path, 'cnt', { mni: 5 })).body, { mni: 5 });
  t.strictSame((await guest.delete(`${path}/la`, { rcn: ResultContent.attributes })).body, {});
});

t.test('a link to a closed path does not give its ID', async (t) => {
  const { owner, home, path, share, write } = await site(gateway);
  const replace = await share();
  await write('4711');
  const box = (await owner.retrieve(path)).body;
  const policy = await owner.policy(home, [rule(Privilege.retrieve)], { rn: 'readers' });
  const mid = [path, `${path}/la`, home];
  const group = await guest.make('gateway/guest', 'grp', { mnm: 5, mid });
  t.same(group.mid, mid);
  const linked = await guest.make('gateway/guest', 'cnt', { acpi: [`${home}/readers`] });
  t.same((await guest.retrieve(linked.ri)).body.acpi, [`${home}/readers`], 'and the link governs');

  const fanOut = async (suffix, extra) =>
    (await gateway.as('Cguest', { via: 'coap' }).retrieve(`${group.ri}/fopt${suffix}`, extra)).body[
      'm2m:rsp'
    ];
  for (const suffix of ['', '/missing'])
    t.notMatch(JSON.stringify(await fanOut(suffix)), new RegExp(`${box.ri}|${owner.from}`));
  await replace(rule(Privilege.retrieve));
  t.match(await fanOut('', { grtm: [`${path}/la`] }), [
    { fr: `${path}/la`, pc: { 'm2m:cin': { con: '4711' } } },
  ]);
  t.same(
    (await guest.make('gateway/guest', 'grp', { mnm: 5, mid: [path] })).mid,
    [box.ri],
    'a reader gets IDs',
  );

  await owner.delete(policy.ri);
  await owner.policy(home, [], { rn: 'readers' });
  t.same((await guest.retrieve(linked.ri)).body.acpi, [policy.ri], 'it does not pass to a new policy');
});

t.test('a stranger cannot tell which instance IDs exist', async (t) => {
  const { owner, path, write } = await site(gateway);
  await write('opened');
  const { ri } = (await owner.retrieve(path)).body;
  for (const prefix of ['', `${path}/`]) {
    const statuses = (by) =>
      Promise.all([1, 2].map(async (n) => (await by.retrieve(`${prefix}${ri}.${n}`)).rsc));
    t.same(await statuses(guest), [Status.noPrivilege, Status.noPrivilege]);
    t.same(await statuses(owner), [Status.ok, Status.notFound]);
  }
});
