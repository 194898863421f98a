import { readFileSync } from 'node:fs';
import { ALL, Privilege, Status } from '../support/names.js';
import { fileWith, plant, runSite } from './support.js';
import t from '../support/tap.js';

t.setTimeout(240_000);
const BOILER = 'gateway/plant/boiler';
const once = (id, more) => ({ acor: [id], acop: Privilege.retrieve, acco: [{ acl: 1, ...more }] });

const FILE = `policies:
  - name: readers
    rules:
      - originators: [Cpanel]
        operations: [retrieve]
      - originators: [Clate]
        operations: [retrieve]
        when: { times: '* * * * * * 2001' }
    attachTo: ${BOILER}
`;

t.test('a dry run shows and warns of what applying then does', async (t) => {
  const site = await runSite(t);
  await plant(site);
  const file = fileWith(FILE, 'p.yaml');
  const dry = await site.cli('policy', 'apply', file, '--dry-run');
  t.match(dry.stdout, /^gateway\/readers: would be created\n {2}\+ rule: Cpanel may retrieve\./);
  t.match(dry.stdout, /p\.yaml:6: the rule can never match/);
  t.match(dry.stdout, /p\.yaml:2: this locks out Cplant, which made gateway\/plant\/boiler/);
  t.equal((await site.admin.retrieve('gateway/readers')).rsc, Status.notFound);
  t.strictSame(await site.control('audit', { kinds: ['policy'] }), []);

  t.equal((await site.cli('policy', 'apply', file)).stdout, dry.stdout.replace('would be ', ''));
  t.equal((await site.as('Cpanel').retrieve(BOILER)).rsc, Status.ok);
  t.equal((await site.as('Cplant').retrieve(BOILER)).rsc, Status.noPrivilege);
  t.match(await site.json('policy', 'apply', file), [{ action: 'keep' }]);
  t.equal((await site.control('audit', { kinds: ['policy'] })).length, 2, 'the policy and its link, once');
  t.match(await site.cli('policy', 'apply', fileWith(FILE.replace('[retrieve]', '[read]'), 'p.yaml')), {
    code: 2,
    stderr: /p\.yaml:5: .*operations.*"read"/,
  });
});

t.test("the manual's example applies without a warning", async (t) => {
  const site = await runSite(t);
  await plant(site);
  const page = readFileSync(new URL('../../../docs/policy-files.md', import.meta.url), 'utf8');
  const [policy] = await site.json('policy', 'apply', fileWith(/```yaml\n(.*?)```/s.exec(page)[1]));
  t.strictSame([policy.action, policy.warnings], ['create', []]);
});

t.test('a spent limit stays spent, unless it is refilled', async (t) => {
  const site = await runSite(t);
  await plant(site);
  const apply = (pv, more) =>
    site.control('policy.apply', { policies: [{ name: 'door', pv, attachTo: [BOILER] }], ...more });
  const opens = async (id) => (await site.as(id).retrieve(BOILER)).rsc === Status.ok;
  await apply([once('Ca'), once('Cb')]);
  t.ok(await opens('Ca'));
  t.match(await apply([once('Ca'), once('Cb')]), [{ action: 'keep', changes: [/stay spent/] }]);
  t.notOk(await opens('Ca'), 'after the same file');
  await apply([once('Cc'), once('Cb'), once('Ca')]);
  t.strictSame(
    [await opens('Ca'), await opens('Cb'), await opens('Cc')],
    [false, true, true],
    'after a move',
  );
  await apply([
    { ...once('/mn-1/Ca', { actw: ['* * * * * * *'] }), acop: Privilege.create | Privilege.retrieve },
  ]);
  t.notOk(await opens('Ca'), 'after an edit');
  await apply([once('Ca', { acl: 2 })]);
  t.strictSame([await opens('Ca'), await opens('Ca')], [true, false], 'a higher limit gives the difference');
  await apply([once('Ca', { acl: 2 })], { refill: true, dryRun: true });
  t.notOk(await opens('Ca'));
  await apply([once('Ca', { acl: 2 })], { refill: true });
  t.ok(await opens('Ca'));
});

t.test('a file is applied whole or not at all, and takes a name back', async (t) => {
  const site = await runSite(t);
  const { owner } = await plant(site);
  const apply = (...policies) => site.control('policy.apply', { policies });
  const good = { name: 'good', pv: [], attachTo: [] };
  await t.rejects(apply(good, { ...good, name: 'bad', attachTo: ['gateway/none'] }), /policy bad: attachTo/);
  await t.rejects(apply(good, good), /twice/);
  await t.rejects(apply(good, { ...good, name: 'plant' }), /is a <AE>/);
  t.equal((await site.admin.retrieve('gateway/good')).rsc, Status.notFound);

  const { ri } = await owner.policy('gateway', [{ acor: ['Cplant'], acop: ALL }], { rn: 'good' });
  await owner.update(BOILER, 'cnt', { acpi: [ri] });
  t.match(await apply(good), [
    { warnings: [/Cplant, which made gateway\/good/, /Cplant, which made .*boiler/] },
  ]);
  t.equal((await owner.update(ri, 'acp', { pv: {} })).rsc, Status.noPrivilege);
  t.match(await apply({ ...good, pvs: [{ acor: ['Cx'], acop: Privilege.retrieve }] }), [
    { warnings: [/everyone but the admin/] },
  ]);
});

t.test("taking over another's policy warns of what the file cannot say", async (t) => {
  const site = await runSite(t);
  const { owner } = await plant(site);
  const extras = { et: '20990101T000000', adri: ['/in-1/cloud/authorizationDecision'] };
  await owner.policy('gateway', [], { rn: 'theirs', ...extras });
  await site.admin.policy('gateway', [], { rn: 'ours', ...extras });
  const policies = ['theirs', 'ours'].map((name) => ({ name, pv: [], attachTo: [] }));
  const [theirs, ours] = await site.control('policy.apply', { policies });
  t.match(theirs.warnings[0], /^Cplant made this policy, and it keeps its et and adri/);
  t.strictSame(ours.warnings, []);
});
