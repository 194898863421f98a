import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse } from 'yaml';
import { runCases } from '../../src/policy/testing/run-policy-tests.js';
import { readCaseFile } from '../../src/policy/testing/policy-test-file.js';
import { postern } from '../support/cli.js';
import { runGateway, scratch } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';
import t from '../support/tap.js';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const SAMPLE = pathOf('../../../test/fixtures/decision-cases.json');
const folder = scratch();
const policyTest = (...words) => postern(['policy', 'test', ...words], { cwd: folder });

function testFile(content, ...flags) {
  writeFileSync(join(folder, 'cases.yaml'), content);
  return policyTest('cases.yaml', ...flags);
}

const decisionsOf = (file) => runCases(readCaseFile(file, Date.now())).map(({ decision }) => decision);

const TWO_CASES = `cases:
  - name: reads
    acr: &rules [{ acor: [Cpump], acop: 2 }]
    request: { from: Cpump, operation: retrieve }
  - name: writes
    acr: *rules
    request:
      from: Cpump
      operation: update
    expect: permit
`;

await t.test('every case of the sample holds', async (t) => {
  const { code, stdout } = await policyTest(SAMPLE, '--json');
  const { cases } = JSON.parse(readFileSync(SAMPLE, 'utf8'));
  t.strictSame(
    JSON.parse(stdout),
    cases.map(({ name, expect }) => ({ name, decision: expect })),
  );
  t.equal(code, 0);
});

await t.test('a failed expectation exits 1, with its line and the reason', async (t) => {
  const { code, stdout } = await testFile(TWO_CASES);
  t.equal(code, 1);
  t.strictSame(stdout.split('\n'), [
    'permit: reads',
    '    rule 1 permits: Cpump may retrieve.',
    'FAILED cases.yaml:5: writes: expected permit, got deny',
    '    rule 1: Cpump may retrieve.',
    '      acop: needs that the operation is retrieve, but it is update',
    '0 passed, 1 failed, 1 without an expectation',
    '',
  ]);
  const saved = await testFile(
    Buffer.from(`\uFEFF${TWO_CASES.replaceAll('\n', ' \r\n')}`, 'utf16le'),
    '--json',
  );
  t.equal(saved.code, 1);
  t.strictSame(JSON.parse(saved.stdout), [
    { name: 'reads', decision: 'permit' },
    { name: 'writes', decision: 'deny' },
  ]);
});

await t.test('a malformed file exits 2, with the file, the line and the cause', async (t) => {
  t.has(await testFile(TWO_CASES.replace('update', 'write')), {
    code: 2,
    stdout: '',
    stderr:
      'postern: cases.yaml:9: case 2, request, operation: must be one of create, retrieve, update, delete, notify, discover, not "write"\n',
  });
  t.has(await testFile(''), { code: 2, stderr: 'postern: cases.yaml:1: the file is empty\n' });
});

await t.test('nothing in a case is guessed or ignored', async (t) => {
  const fileWith = (change, top) => ({
    ...top,
    cases: [{ name: 'a', acr: [], request: { from: 'Ca', operation: 'create', ...change } }],
  });
  for (const [change, message] of [
    [{ adress: '10.0.0.1' }, 'adress: is unknown'],
    [{ ip: '10.0.1' }, 'ip: must be an IPv4 or IPv6 address'],
    ...['2026-03-02T08:00:00', '02/03/2026', '2026-02-30T08:00:00Z', '2026-03-02T25:00:00Z'].map((time) => [
      { time },
      'time: must be a time with its zone',
    ]),
    [{ childSpty: 'a.b' }, 'childType: is required'],
    [{ location: { latitude: 48 } }, 'location, longitude: is required'],
    [{ target: { path: 'a//b' } }, 'target, path: '],
  ]) {
    t.throws(() => decisionsOf(fileWith(change)), { message: 'case 1, request, '.concat(message) }, message);
  }
  t.throws(() => decisionsOf(fileWith({}, { groups: { g: [], '/mn-1/g': [] } })), /is given twice/);
  for (const time of ['2026-03-02T09:00:00+01:00', '2026-03-02 08:00Z', '20260302T080000']) {
    t.equal(readCaseFile(fileWith({ time }), 0).cases[0].request.time, Date.parse('2026-03-02T08:00:00Z'));
  }
});

await t.test('groups and resources are found by any spelling, and groups may hold each other', async (t) => {
  const acr = [
    {
      acor: ['/mn-7/grpA'],
      acop: Privilege.retrieve,
      acco: [{ acec: { sri: '-/tank', sbjt: 'cni', optr: 1, thld: 3 } }],
    },
  ];
  const file = {
    cse: { id: '/mn-7', name: 'site' },
    groups: { grpA: ['grpB'], grpB: ['grpA', '/mn-7/Ca'] },
    resources: { 'site/tank': { cni: 3 } },
    cases: ['Ca', 'Cb'].map((from) => ({ name: from, acr, request: { from, operation: 'retrieve' } })),
  };
  t.strictSame(decisionsOf(file), ['permit', 'deny']);
});

const manual = readFileSync(pathOf('../../../docs/access-control.md'), 'utf8');
const blockUnder = (heading) => parse(manual.split(`# ${heading}\n`)[1].split(/```\w*\n/)[1]);

await t.test('the manual', async (t) => {
  const { recipes, ...world } = parse(
    readFileSync(pathOf('../../../test/fixtures/recipe-cases.yaml'), 'utf8'),
  );
  const headings = manual
    .split('\n## Recipes\n')[1]
    .split('\n## ')[0]
    .match(/(?<=^### ).*/gm);
  t.strictSame(Object.keys(recipes), headings, 'each recipe has cases');
  for (const [heading, { permit, deny }] of Object.entries(recipes)) {
    const cases = [...permit, ...deny].map((request) => ({
      name: heading,
      acr: [blockUnder(heading)],
      request,
    }));
    t.strictSame(
      decisionsOf({ ...world, cases }),
      [...permit.map(() => 'permit'), ...deny.map(() => 'deny')],
      heading,
    );
  }
  const example = blockUnder('Testing rules');
  t.strictSame(
    decisionsOf(example),
    example.cases.map(({ expect }) => expect),
  );
});

await t.test('the manual, on a running gateway', async (t) => {
  const gateway = await runGateway(t);
  const [owner, dashboard, sensor, inventory] = ['Cowner', 'Cdashboard', 'Csensor1', 'Cinventory'].map((id) =>
    gateway.as(id),
  );
  for (const ae of [owner, dashboard, sensor, inventory]) await ae.register(ae.from.slice(1));
  await owner.make('gateway', 'cnt', { rn: 'tank', lbl: ['old'] });
  await owner.make('gateway', 'acp', blockUnder('Access control')['m2m:acp']);
  const recipes = await owner.policy(
    'gateway',
    ['Labels only', 'Sensors that only add readings'].map(blockUnder),
  );
  t.equal((await dashboard.retrieve('gateway/tank')).rsc, Status.noPrivilege);
  t.equal(
    (await owner.update('gateway/tank', 'cnt', { acpi: ['gateway/readers', recipes.ri] })).rsc,
    Status.updated,
  );

  t.equal((await sensor.create('gateway/tank', 'cin', { con: '21.5' })).rsc, Status.created);
  t.equal((await sensor.create('gateway/tank', 'cnt', {})).rsc, Status.noPrivilege);
  t.equal((await dashboard.retrieve('gateway/tank/la')).body.con, '21.5');
  t.equal((await inventory.update('gateway/tank', 'cnt', { lbl: ['new'] })).rsc, Status.updated);
  t.strictSame((await inventory.retrieve('gateway/tank')).body, { lbl: ['new'] });
});
