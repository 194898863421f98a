import { httpReceiver, SUB } from '../subscriptions/support.js';
import { Operation, ResourceType, Status } from '../support/names.js';
import { runDialect } from './support.js';
import t from '../support/tap.js';

t.test('the dialects differ in triggers, durations and unknown definitions', async (t) => {
  for (const [dialect, orders, duration, unknown] of [
    ['tolerant', { rbo: true, far: false }, Status.ok, Status.specializationNotFound],
    ['strict', { rbo: true, far: true }, Status.badRequest, Status.specializationNotFound],
    ['acme', { rbo: false, far: false }, Status.ok, Status.badRequest],
  ]) {
    const { admin } = await runDialect(t, dialect, { mqtt: false, coap: false });
    const node = await admin.make('gateway', 'nod', { ni: 'urn:pump' }, { ty: ResourceType.node });
    const { ri } = await admin.make(node.ri, 'rbo', { mgd: 1009, far: false }, { ty: ResourceType.mgmtObj });
    t.has((await admin.update(ri, 'rbo', { rbo: true })).body, orders, dialect);
    t.equal((await admin.retrieve(ri, { rqet: 'PT1M' })).rsc, duration);
    const flex = { ty: ResourceType.flexContainer };
    t.equal((await admin.create('gateway', 'cod:tempe', { cnd: 'other' }, flex)).rsc, unknown);
    t.equal((await admin.retrieve(ri, { vsi: 'maker' })).vsi, dialect === 'acme' ? 'maker' : undefined);
  }
});

t.test('acme answers noResponse with an empty 204', async (t) => {
  const gateway = await runDialect(t, 'acme', { mqtt: false, coap: false });
  const post = (rn, query) =>
    fetch(`${gateway.url('http')}gateway${query}`, {
      method: 'POST',
      headers: { 'X-M2M-Origin': 'CAdmin', 'Content-Type': 'application/json;ty=3' },
      body: JSON.stringify({ 'm2m:cnt': { rn } }),
    });
  t.equal((await post('quiet', '?rt=5')).status, 204);
  t.equal((await gateway.admin.retrieve('gateway/quiet')).rsc, Status.ok);
  t.equal((await post('box', '')).headers.get('Content-Location'), 'gateway/box');
});

t.test('acme reads and reports om as one operation, and makes its own refusals', async (t) => {
  const [gateway, receiver] = await Promise.all([runDialect(t, 'acme', { mqtt: false }), httpReceiver(t)]);
  const app = gateway.as('Capp');
  await app.register('app');
  const box = await app.make('Capp', 'cnt', {});
  const enc = { om: [{ ops: Operation.update }], nct: 1 };
  const { ri, cr } = await app.make(box.ri, 'sub', { nu: [receiver.url], su: receiver.url, enc }, SUB);
  t.equal(cr, undefined);
  await app.retrieve(box.ri);
  await app.update(box.ri, 'cnt', { mni: 1 });
  await receiver.count(1);
  t.same(receiver.events()[0].om, { ops: Operation.update, org: 'Capp' });
  t.equal((await app.delete(ri)).rsc, Status.deleted);
  await receiver.hearsOfEnd();
  t.equal((await app.retrieve('/other/base')).rsc, Status.notFound);
  t.equal((await app.retrieve('Capp', { rqet: 9000, rset: 5000 })).rsc, Status.badRequest);
  t.equal((await app.create('Capp', 'cnt', { loc: { typ: 1, crd: '[1, 2]' } })).rsc, Status.badRequest);
});
