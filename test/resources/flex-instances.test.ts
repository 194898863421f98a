import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { commandFor } from '../admin/support.js';
import { ALL, runGateway, scratch } from '../support/gateway.js';
import { Privilege, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const FLEX = { ty: ResourceType.flexContainer };
const TEMPERATURE = { cnd: 'org.onem2m.common.moduleclass.temperature', curT0: 20 };

const file = join(scratch(), 'own.json');
writeFileSync(
  file,
  JSON.stringify([
    {
      name: 'cod:lock',
      definition: 'org.example.lock',
      attributes: { shut: 'boolean', mni: 'text', loc: 'text' },
    },
    {
      name: 'site:switch',
      definition: 'org.onem2m.common.moduleclass.binarySwitch',
      attributes: { on: 'boolean' },
    },
  ]),
);
const gateway = await runGateway(t, { specializations: [file] });
const owner = gateway.as('Cowner');
await owner.register('site');
const thermometer = (more) => owner.make('Cowner', 'cod:tempe', { ...TEMPERATURE, ...more }, FLEX);
const change = (ri, attributes) => owner.update(ri, 'cod:tempe', attributes);

t.test("module classes are built in, and give way to the operator's own", async (t) => {
  const create = async (root, attributes) => (await owner.create('Cowner', root, attributes, FLEX)).rsc;
  const colour = { cnd: 'org.onem2m.common.moduleclass.colour', red: 255, green: 0, blue: 0 };
  t.equal(await create('cod:color', colour), Status.created);
  t.equal(await create('cod:color', { ...colour, red: 256 }), Status.badRequest);
  const own = { cnd: 'org.example.lock', shut: true, mni: 'its own', loc: 'hall' };
  t.equal(await create('cod:lock', own), Status.created);
  t.equal(await create('cod:lock', { ...own, fcied: true }), Status.badRequest, 'mni is taken');
  t.equal(
    await create('cod:lock', { cnd: 'org.onem2m.common.moduleclass.lock' }),
    Status.specializationNotFound,
  );
  t.equal(
    await create('site:switch', { cnd: 'org.onem2m.common.moduleclass.binarySwitch', on: true }),
    Status.created,
  );
});

t.test('with fcied, each change of values adds an instance', async (t) => {
  const { ri, ...made } = await thermometer({ fcied: true, mni: 2 });
  t.has(made, { st: 0, cni: 1, cbs: 2 });
  t.has((await change(ri, { curT0: 21 })).body, { st: 1, cni: 2 });
  t.has((await change(ri, { mia: 600 })).body, { st: 2, cni: 2 });
  await change(ri, { tarTe: 5 });
  t.has((await owner.retrieve(`${ri}/ol`)).body, { st: 1, curT0: 21 });
  const latest = { ty: ResourceType.flexContainerInstance, st: 3, curT0: 21, tarTe: 5, org: 'Cowner' };
  t.has((await owner.retrieve(`${ri}/la`)).pc, { 'cod:tempe': latest });
  t.equal((await owner.discover('gateway', { ty: [latest.ty] })).body.length, 2);
  t.equal((await change(`${ri}/la`, { curT0: 1 })).rsc, Status.operationNotAllowed);
  t.equal(
    (await owner.create(ri, 'cod:tempe', { curT0: 1 }, { ty: latest.ty })).rsc,
    Status.operationNotAllowed,
  );
  t.equal((await change(ri, { mbs: 1 })).rsc, Status.badRequest);
  t.has((await change(ri, { fcied: false })).body, { cni: 1, mni: 2 });
  t.notMatch((await change(ri, { fcied: null })).body, { mni: 2 });
  t.equal((await owner.retrieve(`${ri}/la`)).rsc, Status.notFound);
  t.equal((await change(ri, { mni: 5 })).rsc, Status.badRequest);
  await owner.make(ri, 'cnt', { rn: 'la' });
  t.equal((await change(ri, { fcied: true })).rsc, Status.conflict, 'a child keeps its name');
});

t.test('an instance hides what its flexContainer hides', async (t) => {
  const policy = await owner.policy('Cowner', [
    { acor: ['Cowner'], acop: ALL },
    { acor: ['Cguest'], acop: Privilege.retrieve, aca: ['curT0'] },
  ]);
  const { ri } = await thermometer({ fcied: true, tarTe: 22, acpi: [policy.ri] });
  t.strictSame((await gateway.as('Cguest').retrieve(`${ri}/la`)).body, { curT0: 20 });
  t.equal((await gateway.as('Cstranger').retrieve(`${ri}/la`)).rsc, Status.noPrivilege);
});

t.test('instances come through an export as they were', async (t) => {
  const { ri } = await thermometer({ fcied: true });
  await change(ri, { curT0: 21.5 });
  const exported = join(scratch(), 'tree.jsonl');
  await commandFor(gateway.settings).json('export', exported);
  const settings = { ...gateway.settings, dataDir: scratch() };
  await commandFor(settings).json('import', exported);
  const copy = (await runGateway(t, settings)).as('Cowner');
  for (const address of [ri, `${ri}/ol`, `${ri}/la`])
    t.strictSame((await copy.retrieve(address)).pc, (await owner.retrieve(address)).pc);
});
