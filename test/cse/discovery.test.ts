import { compileFilter } from '../../src/resources/filter.js';
import { runGateway } from '../support/gateway.js';
import { ResourceType, ResultContent, Status } from '../support/names.js';
import t from '../support/tap.js';

const gateway = await runGateway(t, { limits: { results: 2000 } });
const owner = gateway.as('Cowner');
await owner.register('home');
await owner.make('Cowner', 'cnt', { rn: 'hall', lbl: ['floor:1', 'room'] });
await owner.make('Cowner', 'cnt', { rn: 'attic', lbl: ['floor:2', 'room'], or: 'http://example.org/attic' });
await owner.make('Cowner/hall', 'cnt', { rn: 'door', lbl: ['door'] });
await owner.make('Cowner/hall/door', 'cin', { rn: 'open', con: 'open', cnf: 'text/plain:0' });
const shut = await owner.make('Cowner/hall/door', 'cin', { rn: 'shut', con: 'closed', lbl: ['door'] });

const names = ({ body }) => body.map((path) => path.split('/').at(-1));

t.test('filter criteria', async (t) => {
  const cases = [
    [{}, 'hall door open shut attic'],
    [{ ty: [ResourceType.container] }, 'hall door attic'],
    [{ ty: [ResourceType.contentInstance] }, 'open shut'],
    [{ lbl: ['door'] }, 'door shut'],
    [{ lbl: ['room', 'floor:1'] }, 'hall attic'],
    [{ lbl: ['door'], ty: [ResourceType.contentInstance] }, 'shut'],
    [{ lbl: ['floor:2'], ty: [ResourceType.contentInstance], fo: 2 }, 'open shut attic'],
    [{ lbl: ['door'], lvl: 2 }, 'door'],
    [{ lvl: 1 }, 'hall attic'],
    [{ lbq: 'floor NE 1' }, 'attic'],
    [{ lbq: 'floor IN (1, 3) door' }, 'hall door shut'],
    [{ lbq: 'NT room', ty: [ResourceType.container] }, 'door'],
    [{ sza: 5 }, 'shut'],
    [{ szb: 6 }, 'open'],
    [{ stb: 2 }, 'door shut'],
    [{ cty: ['text/plain'] }, 'open'],
    [{ cra: shut.ct }, 'shut'],
    [{ crb: shut.ct, ty: [ResourceType.contentInstance] }, 'open'],
    [{ exb: '20990101T000000' }, ''],
    [{ atr: [{ nm: 'or', val: 'http*attic' }] }, 'attic'],
    [{ chty: [ResourceType.contentInstance] }, 'door'],
    [{ clbl: ['door'] }, 'hall door'],
    [{ clbl: ['door'], chty: [ResourceType.container] }, 'hall'],
    [{ clbl: ['door'], catr: [{ nm: 'rn', val: 'open' }] }, 'door'],
    [{ clbl: ['door'], lbl: ['room'] }, 'hall'],
    [{ clbl: ['none'], chty: [ResourceType.container], lbl: ['floor:2'], fo: 2 }, 'hall attic'],
    [{ palb: ['room'] }, 'door'],
    [{ patr: [{ nm: 'rn', val: 'door' }] }, 'open shut'],
    [{ ty: [ResourceType.container], arp: 'la' }, 'shut'],
    [{ ty: [ResourceType.contentInstance], arp: '..' }, 'door'],
  ];
  for (const [criteria, expected] of cases) {
    t.equal(names(await owner.discover('Cowner', criteria)).join(' '), expected, JSON.stringify(criteria));
  }
  t.same(
    names(await owner.discover('gateway', { ty: [ResourceType.ae, ResourceType.contentInstance] })),
    ['home', 'open', 'shut'],
    'by the index of types',
  );
  t.same(names(await owner.discover('Cowner/attic', { lbl: ['door', 'room'] })), [], 'only below the target');
  t.equal((await owner.discover('Cowner', { smf: 'SELECT' })).rsc, Status.notImplemented);
  t.equal((await owner.discover('Cowner', { lvl: 0 })).rsc, Status.badRequest);
});

t.test('pages and shapes', async (t) => {
  const first = await owner.discover('Cowner', { lim: 2 });
  t.match(first, { cnst: 1, cnot: 3 });
  const rest = await owner.discover('Cowner', { ofst: first.cnot });
  t.same([...names(first), ...names(rest)], ['hall', 'door', 'open', 'shut', 'attic']);
  t.equal(rest.cnst, undefined);
  t.same((await owner.discover('Cowner', { sza: 5 }, { drt: 2 })).body, [shut.ri]);
  const reference = { nm: 'door', typ: 3, val: 'gateway/home/hall/door' };
  t.same((await owner.retrieve('Cowner/hall', { rcn: ResultContent.references, fc: { lvl: 1 } })).pc, {
    'm2m:rrl': { rrf: [reference] },
  });
  t.match((await owner.retrieve('Cowner/hall', { rcn: ResultContent.attributesAndReferences })).body, {
    rn: 'hall',
    ch: [reference, { nm: 'open' }, { nm: 'shut' }],
  });
  t.match((await owner.retrieve('Cowner/hall', { rcn: ResultContent.attributesAndChildren })).body, {
    rn: 'hall',
    'm2m:cnt': [{ rn: 'door', 'm2m:cin': [{ con: 'open' }, { con: 'closed' }] }],
  });
  t.same(
    Object.keys(
      (
        await owner.retrieve('Cowner', {
          rcn: ResultContent.children,
          fc: { ty: [ResourceType.contentInstance] },
        })
      ).body,
    ),
    ['m2m:cin'],
  );
});

t.test('criteria on a plain request are conditions on its target', async (t) => {
  t.equal((await owner.retrieve('Cowner/hall', { fc: { lbl: ['room'] } })).rsc, Status.ok);
  t.equal((await owner.delete('Cowner/hall', { fc: { lbl: ['other'] } })).rsc, Status.notFound);
  t.equal((await owner.retrieve('Cowner/hall')).rsc, Status.ok);
});

t.test('a condition on children lets a search pause after each child', async (t) => {
  const children = () => [{ ty: ResourceType.group }, {}, { ty: ResourceType.container }, {}];
  const filter = compileFilter({ chty: [ResourceType.container], clbl: ['none'], fo: 2 });
  const steps = filter.matchesInSteps({ attributes: {}, parent: () => undefined, children });
  const pause = { done: false, value: undefined };
  t.strictSame([steps.next(), steps.next(), steps.next()], [pause, pause, { done: true, value: true }]);
});

t.test('a long listing stops at limits.results and says where to go on', async (t) => {
  const { ri } = await owner.make('Cowner', 'cnt', {});
  const writer = gateway.direct('Cowner');
  for (let batch = 0; batch < 41; batch++) {
    await Promise.all(Array.from({ length: 50 }, () => writer.make(ri, 'cin', { con: batch })));
  }
  const first = await owner.discover(ri, {});
  const rest = await owner.discover(ri, { ofst: first.cnot });
  t.same([first.body.length, new Set([...first.body, ...rest.body]).size], [2000, 2050]);
});
