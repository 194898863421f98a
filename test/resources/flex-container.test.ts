import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { UsageError } from '../../src/protocol/errors.js';
import { loadSpecializations } from '../../src/resources/specializations.js';
import { ALL, runGateway, scratch } from '../support/gateway.js';
import { Privilege, ResourceType, ResultContent, Status } from '../support/names.js';
import t from '../support/tap.js';

const EXAMPLES = fileURLToPath(new URL('../../../config/specializations', import.meta.url));
const FLEX = { ty: ResourceType.flexContainer };
const LOCK = { cnd: 'org.example.lock', locked: true };
const BOILER = { cnd: 'org.example.boiler', target: 60 };

async function building(t) {
  const gateway = await runGateway(t, { specializations: [EXAMPLES] });
  const owner = gateway.as('Cowner');
  await owner.register('site');
  return { gateway, owner };
}

t.test('a specialization checks its own attributes', async (t) => {
  const { owner } = await building(t);
  const lock = await owner.make('Cowner', 'site:lock', { ...LOCK, serial: 'A1' }, FLEX);
  t.has(lock, { ty: ResourceType.flexContainer, st: 0, cs: 6, ...LOCK });
  const updated = await owner.update(lock.ri, 'site:lock', { locked: false, door: 'open' });
  t.has(updated.pc, { 'site:lock': { st: 1, cs: 11, locked: false } });
  for (const wrong of [{ locked: null }, { door: 'ajar' }, { serial: 'B' }, { flow: 1 }, { cnd: LOCK.cnd }])
    t.equal((await owner.update(lock.ri, 'site:lock', wrong)).rsc, Status.badRequest, JSON.stringify(wrong));
  const create = (root, attributes) => owner.create(lock.ri, root, attributes, FLEX);
  t.match(await create('site:boiler', { ...BOILER, target: 90 }), {
    rsc: Status.badRequest,
    cause: /from 5 up to 85/,
  });
  t.equal((await create('site:boiler', { ...BOILER, faults: [1.5] })).rsc, Status.badRequest);
  t.equal((await create('site:boiler', { cnd: BOILER.cnd })).rsc, Status.badRequest);
  t.equal((await create('site:boiler', LOCK)).rsc, Status.badRequest, "another's definition");
  t.equal((await create('site:lock', { ...LOCK, cnd: 'other' })).rsc, Status.specializationNotFound);
  t.equal((await create('site:lamp', { cnd: 'org.example.lamp' })).rsc, Status.specializationNotFound);
  t.equal((await create('site:boiler', { ...BOILER, faults: [3] })).rsc, Status.created);
  t.match((await owner.retrieve(lock.ri, { rcn: ResultContent.children })).body, {
    'site:boiler': [{ target: 60 }],
  });
  t.same((await owner.discover('Cowner', { atr: [{ nm: 'door', val: 'open' }] }, { drt: 2 })).body, [
    lock.ri,
  ]);
});

t.test('rules match a container definition', async (t) => {
  const { gateway, owner } = await building(t);
  const { ri } = await owner.policy('Cowner', [
    { acor: ['Cowner'], acop: ALL },
    { acor: ['Cfitter'], acop: Privilege.create, acod: [{ chty: [BOILER.cnd] }] },
    {
      acor: ['Cfitter'],
      acop: Privilege.retrieve,
      acod: [{ ty: ResourceType.flexContainer, spty: BOILER.cnd, chty: [ResourceType.container] }],
    },
  ]);
  const lock = await owner.make('Cowner', 'site:lock', { ...LOCK, acpi: [ri] }, FLEX);
  const fitter = gateway.as('Cfitter');
  t.equal((await fitter.create(lock.ri, 'site:lock', LOCK, FLEX)).rsc, Status.noPrivilege);
  const boiler = await fitter.make(lock.ri, 'site:boiler', { ...BOILER, acpi: [ri] }, FLEX);
  t.same(
    [(await fitter.retrieve(boiler.ri)).rsc, (await fitter.retrieve(lock.ri)).rsc],
    [Status.ok, Status.noPrivilege],
  );
});

t.test('what is stored outlasts its file', async (t) => {
  const { gateway, owner } = await building(t);
  const lock = await owner.make('Cowner', 'site:lock', LOCK, FLEX);
  await gateway.close();
  const later = (await runGateway(t, { ...gateway.settings, specializations: [] })).as('Cowner');
  t.strictSame((await later.retrieve(lock.ri)).pc, { 'site:lock': lock });
  t.equal((await later.update(lock.ri, 'site:lock', { locked: 'no' })).rsc, Status.specializationNotFound);
  t.has((await later.update(lock.ri, 'site:lock', { lbl: ['old'] })).body, { locked: true, cs: 4 });
  t.equal((await later.create('Cowner', 'site:lock', LOCK, FLEX)).rsc, Status.specializationNotFound);
  t.equal((await later.delete(lock.ri)).rsc, Status.deleted);
});

t.test('a mistake in a file is told with its line', async (t) => {
  const file = join(scratch(), 'own.yaml');
  const head = '- name: a:b\n  definition: c\n';
  const attribute = (line) => `${head}  attributes:\n    ${line}\n`;
  for (const [text, message] of [
    ['name: a:b', ':1: the file must be a list'],
    ['- name: lock\n  definition: c', ':1: name must be a name such as site:lock'],
    ['- name: a:b', ':1: definition is required'],
    [`${head}  atributes: {}`, ':3: atributes is unknown; the members are name, definition, attributes'],
    [`${head}- name: a:c\n  definition: c`, `:4: definition is already used at ${file}:2`],
    [attribute('x: float'), ':4: attributes.x must be one of text, integer, number'],
    [attribute('lbl: text'), ':4: attributes.lbl is a reserved name'],
    [attribute('constructor: text'), ':4: attributes.constructor is a reserved name'],
    [attribute('x: { type: text, max: 3 }'), ':4: attributes.x is no number'],
    [attribute('x: { type: number, min: 3, max: 1 }'), ':4: attributes.x has a min of 3'],
    [attribute('x: { type: text, values: [on, 1] }'), ':4: attributes.x.values[1] must be text'],
    [attribute('x: { type: text, required: yes }'), ':4: attributes.x.required must be true or false'],
  ]) {
    writeFileSync(file, text);
    const error = await loadSpecializations([file]).catch((thrown) => thrown);
    t.ok(error instanceof UsageError && error.message.startsWith(file + message), message, { error });
  }
  await t.rejects(loadSpecializations([`${file}.gone`]), /there is no such file/);
});

t.test('of a folder, the YAML and JSON files are read', async (t) => {
  const folder = join(scratch(), 'flex');
  mkdirSync(folder);
  writeFileSync(join(folder, 'a.JSON'), Buffer.from('\uFEFF[{"name": "a:a", "definition": "a"}]', 'utf16le'));
  writeFileSync(join(folder, 'b.yml'), '- name: a:b\r\n  definition: b\r\n');
  for (const other of ['.b.yml', 'b.yml~', 'notes.txt']) writeFileSync(join(folder, other), '{');
  t.same(
    (await loadSpecializations([folder])).map(({ name }) => name),
    ['a:a', 'a:b'],
  );
});
