// Optional attributes and limits of TS-0004 that no other feature needs.
import { httpReceiver, SUB } from '../subscriptions/support.js';
import { runGateway } from '../support/gateway.js';
import { ResultContent, Status } from '../support/names.js';
import t from '../support/tap.js';

async function site(t, dialect) {
  const gateway = await runGateway(t, { compatibility: { dialect }, mqtt: false, coap: false });
  const app = gateway.as('Capp');
  await app.register('app');
  return { gateway, app };
}
const { app } = await site(t, 'tolerant');

t.test('mbis bounds each instance', async (t) => {
  const { ri } = await app.make('Capp', 'cnt', { mbis: 4 });
  t.equal((await app.create(ri, 'cin', { con: '1234' })).rsc, Status.created);
  t.match(await app.create(ri, 'cin', { con: '12345' }), { rsc: Status.notAcceptable, cause: /mbis/ });
});

t.test('a subscription records its creator unless it notifies only that', async (t) => {
  const { url } = await httpReceiver(t);
  const subscribe = (nu) => app.make('Capp', 'sub', { nu }, SUB);
  t.equal((await subscribe([url])).cr, 'Capp');
  t.equal((await subscribe(['Capp'])).cr, undefined);
});

t.test('a location is a valid geometry', async (t) => {
  const place = async (typ, crd) => (await app.create('Capp', 'cnt', { loc: { typ, crd } })).rsc;
  t.equal(await place(3, '[[[0,0],[1,0],[1,1],[0,0]]]'), Status.created);
  for (const wrong of [
    [3, '[[0,0],[1,0],[1,1],[0,1]]'],
    [2, '[[0,0]]'],
    [4, '[0,0]'],
    [5, 'east'],
  ])
    t.equal(await place(...wrong), Status.badRequest, wrong[1]);
});

t.test('rcn 4 gives whole subtrees', async (t) => {
  const pagesOf = async (app) => {
    const { ri } = await app.make('Capp', 'cnt', {});
    for (const rn of ['a', 'b']) {
      const box = await app.make(ri, 'cnt', { rn });
      for (const con of [1, 2]) await app.make(box.ri, 'cin', { con });
    }
    return async (fc) => {
      const { body, cnot } = await app.retrieve(ri, { rcn: ResultContent.attributesAndChildren, fc });
      return [(body['m2m:cnt'] ?? []).map((box) => `${box.rn}${box['m2m:cin']?.length}`), cnot];
    };
  };
  const page = await pagesOf(app);
  t.same(await page({ lim: 5 }), [['a2'], 4]);
  t.same(await page({ lim: 5, ofst: 4 }), [['b2'], undefined]);
  t.same(await page({ lim: 2 }), [['a1'], 3], 'one that alone is too large is cut, so that paging goes on');
  const strictPage = await pagesOf((await site(t, 'strict')).app);
  t.same(await strictPage({ lim: 2 }), [[], 1]);
});

t.test('what stays out says so', async (t) => {
  const nar = { dur: 'PT1S' };
  t.equal((await app.create('Capp', 'grp', { mnm: 1, mid: ['Capp'], nar })).rsc, Status.notImplemented);
  for (const parameters of [{ sqi: true }, { rcn: 10 }, { fc: { smf: 'x', fu: 1 } }])
    t.equal((await app.retrieve('Capp', parameters)).rsc, Status.notImplemented, JSON.stringify(parameters));
});
