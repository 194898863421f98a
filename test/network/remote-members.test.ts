import { runGateway, until } from '../support/gateway.js';
import { ALL, ResourceType, Status } from '../support/names.js';
import { eventually, gatewaySettings, join, runCloud } from './support.js';
import t from '../support/tap.js';

const [BOX, POLICY, CLOSED] = ['box', 'open', 'closed'].map((name) => `/in-1/cloud/${name}`);
const ABANDON_GROUP = 2;
const SET_MIXED = 3;

t.test("a group's members on another CSE are checked against its type", async (t) => {
  const cloud = await runCloud(t);
  const acr = [{ acor: ['/mn-1/Capp', 'CAdmin'], acop: ALL }];
  const { ri } = await cloud.admin.policy('cloud', acr, { rn: 'open', pvs: { acr } });
  await cloud.admin.make('cloud', 'cnt', { rn: 'box', acpi: [ri] });
  await cloud.admin.make('cloud', 'cnt', { rn: 'closed' });
  const gateway = await join(t, '/mn-1', cloud.url('http'));
  let app = gateway.as('Capp');
  await app.register('app');
  const group = (mid, more) =>
    app.create('Capp', 'grp', { mt: ResourceType.container, mnm: 9, mid, ...more });
  t.has((await group([BOX, POLICY])).body, { cnm: 1, mid: [BOX], mtv: true });
  t.has((await group([`${BOX}/la`], { mt: ResourceType.contentInstance })).body, { cnm: 1, mtv: true });
  t.has((await group([POLICY], { csy: SET_MIXED })).body, { mt: 0, cnm: 1 });
  t.equal((await group([POLICY], { csy: ABANDON_GROUP })).rsc, Status.memberTypeInconsistent);
  t.has((await group([CLOSED])).body, { cnm: 1, mtv: false }, 'one that cannot be read stays unchecked');

  await gateway.close();
  await cloud.close();
  const settings = { ...gatewaySettings('/mn-1', cloud.url('http')), dataDir: gateway.settings.dataDir };
  const offline = await runGateway(t, settings);
  app = offline.as('Capp');
  const [kept, doomed] = [
    (await group([BOX, POLICY])).body,
    (await group([POLICY], { csy: ABANDON_GROUP })).body,
  ];
  t.has(kept, { cnm: 2, mtv: false });
  await runGateway(t, { ...cloud.settings, http: { port: Number(cloud.url('http').port) } });
  await eventually(app, doomed.ri, Status.notFound);
  await until(async () => (await app.retrieve(kept.ri)).body.mtv, 'the later check');
  t.has((await app.retrieve(kept.ri)).body, { cnm: 1, mid: [BOX] });
});
