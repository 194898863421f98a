// Content that an originator may not retrieve never changes an answer that it gets.
// Each run builds two containers that differ only in such content, and sends a guest's requests to both.
import fc from 'fast-check';
import { ALL, runGateway } from '../support/gateway.js';
import { Operation, Privilege, ResourceType, ResultContent, Status } from '../support/names.js';
import t from '../support/tap.js';

const SEED = Number(process.env.SEED ?? 4711);
const SECRETS = ['4711', '5822'];
const TIMES = new Set(['ct', 'lt', 'et', 'ot']);
const LIMIT = 50;

const gateway = await runGateway(t, { coap: false, mqtt: false });
const [owner, guest] = [gateway.direct('Cowner'), gateway.as('Cguest')];
await owner.register('site');
await guest.register('guest');

const privileges = (...names) =>
  fc.subarray(names, { minLength: 1 }).map((some) => some.reduce((sum, name) => sum + Privilege[name], 0));
const blindRule = fc.record({ acop: privileges('create', 'update', 'delete', 'notify', 'discover') });
const narrowRule = fc.record({
  acop: privileges('retrieve', 'update', 'discover'),
  aca: fc.subarray(['rn', 'ri', 'lbl', 'cs', 'cni', 'mni'], { minLength: 1 }),
});
const limitedRule = fc.record({
  acop: privileges('create', 'update', 'delete', 'discover').map((acop) => acop | Privilege.retrieve),
  acco: fc.constant([{ acl: LIMIT }]),
});
const access = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.record({
      rules: fc.array(fc.oneof(blindRule, narrowRule, limitedRule), { minLength: 1, maxLength: 3 }),
    }),
  },
  // With these rights the number of readings is hidden too.
  fc.record({
    rules: fc.array(fc.record({ acop: privileges('update', 'notify') }), { maxLength: 1 }),
    hidesCount: fc.constant(true),
  }),
);

/** `BOX` stands for the container's path, and `ID` for its ID. */
const address = fc.constantFrom(
  'BOX',
  'BOX',
  'BOX',
  'BOX/la',
  'BOX/la',
  'ID.1',
  'ID.2',
  'BOX/ID.2',
  'BOX/inner',
);
const guess = fc
  .record({ nm: fc.constantFrom('con', 'or'), val: fc.constantFrom('4*', '47*', '*22', '4711', '*') })
  .map((condition) => [condition]);
const criteria = fc.oneof(
  ...['atr', 'atr', 'catr', 'patr'].map((tag) => fc.record({ [tag]: guess })),
  fc.record({ atr: guess, lbl: fc.constant(['none']), fo: fc.constant(2) }),
  fc.record({ atr: guess, arp: fc.constant('..') }),
);
const conditions = fc.option(criteria, { nil: undefined, freq: 3 });
const results = (...names) => fc.constantFrom(undefined, ...names.map((name) => ResultContent[name]));
const requestOf = (operation, members) =>
  fc.record({ op: fc.constant(Operation[operation]), to: address, ...members });
const changes = fc.constantFrom({}, { lbl: ['seen'] }, { mni: 9 }, { et: '20010101T000000' });
const request = fc.oneof(
  requestOf('retrieve', {
    fc: conditions,
    rcn: results('attributesAndChildren', 'attributesAndReferences', 'children'),
  }),
  requestOf('retrieve', {
    fc: conditions,
    pc: fc.constantFrom(['con'], ['or'], ['zzz']).map((names) => ({ 'm2m:atrl': names })),
  }),
  { weight: 2, arbitrary: requestOf('retrieve', { fc: criteria.map((each) => ({ fu: 1, ...each })) }) },
  requestOf('update', {
    fc: conditions,
    rcn: results('modifiedAttributes'),
    pc: changes.map((attributes) => ({ 'm2m:cnt': attributes })),
  }),
  requestOf('create', {
    fc: conditions,
    ty: fc.constant(ResourceType.contentInstance),
    pc: fc.constantFrom({ con: 'new' }, { con: 'new', rn: 'la' }).map((cin) => ({ 'm2m:cin': cin })),
  }),
  requestOf('delete', { fc: conditions, rcn: results('attributes', 'attributesAndChildren') }),
  fc.record({
    op: fc.constant(Operation.create),
    to: fc.constant('gateway/guest'),
    ty: fc.constant(ResourceType.group),
    rcn: fc.constant(ResultContent.nothing),
    pc: address.map((member) => ({ 'm2m:grp': { mnm: 1, csy: 2, mid: [member] } })),
  }),
);

let worlds = 0;

async function world(secret, { rules, hidesCount }) {
  const rn = `box${String(++worlds).padStart(4, '0')}`;
  const path = `gateway/site/${rn}`;
  const acr = [{ acor: ['Cowner'], acop: ALL }, ...rules.map((rule) => ({ acor: ['Cguest'], ...rule }))];
  const policy = await owner.policy('gateway/site', acr);
  const box = await owner.make('gateway/site', 'cnt', { rn, acpi: [policy.ri], or: secret });
  const [inner] = await Promise.all([
    owner.make(path, 'cnt', { rn: 'inner', or: secret }),
    owner.make(path, 'cin', { con: secret }),
    hidesCount && secret === SECRETS[0] ? undefined : owner.make(path, 'cin', { con: secret }),
  ]);
  const names = { BOX: path, ID: box.ri, NAME: rn, INNER: inner.ri, POLICY: policy.ri };
  return {
    async ask(template) {
      const text = JSON.stringify(template).replaceAll('BOX', path).replaceAll('ID', box.ri);
      const { rsc, pc, cnst } = await guest.send(JSON.parse(text));
      const answer = JSON.stringify({ rsc, pc, cnst }, (name, value) => (TIMES.has(name) ? 'TIME' : value));
      return Object.entries(names).reduce((rest, [name, own]) => rest.replaceAll(own, name), answer);
    },
    async usesLeft() {
      if (!rules.some(({ acco }) => acco)) return 0;
      const { pv } = (await owner.retrieve(policy.ri)).body;
      return pv.acr.reduce((sum, { acco }) => sum + (acco?.[0].acl ?? 0), 0);
    },
  };
}

t.test('answers differ only where a limit has paid for the difference', async (t) => {
  const seen = { served: 0, refused: 0, paid: 0 };
  const property = fc.asyncProperty(
    access,
    fc.array(request, { minLength: 12, maxLength: 12 }),
    async (given, requests) => {
      const twins = await Promise.all(SECRETS.map((secret) => world(secret, given)));
      const usesLeft = () => Promise.all(twins.map((twin) => twin.usesLeft()));
      for (const each of requests) {
        const before = await usesLeft();
        const [first, second] = await Promise.all(twins.map((twin) => twin.ask(each)));
        const { rsc } = JSON.parse(first);
        if (rsc === Status.noPrivilege) seen.refused++;
        else if (rsc < Status.badRequest) seen.served++;
        if (first === second) continue;
        if (!(await usesLeft()).every((left, twin) => left < before[twin]))
          throw new Error(`${JSON.stringify(each)} got\n${first}\n${second}`);
        seen.paid++;
        // A conditional write may have changed one of the two.
        if (each.op !== Operation.retrieve) return;
      }
    },
  );
  await fc.assert(property, { seed: SEED, numRuns: 40, endOnFailure: true, includeErrorInReport: true });
  t.ok(seen.served > 100 && seen.refused > 100 && seen.paid > 5, JSON.stringify(seen));
});
