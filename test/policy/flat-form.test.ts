import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import t from 'tap';
import { decide, matchingRules } from '../../src/policy/decide.js';
import { FlatWriter, MalformedFlatForm } from '../../src/policy/flat/bytes.js';
import { flatFormStamp } from '../../src/policy/flat/layout.js';
import { CompiledRuleSet } from '../../src/policy/flat/rule-set.js';
import { readRule } from '../../src/policy/rule.js';
import { fuzzRuns, mutateBytes, seededRandom } from '../support/fuzz.js';
import { Privilege } from '../support/names.js';
import { accessRequest, compile, factsOf } from './engine.js';
import * as generate from './generators.js';

t.setTimeout(0);
const { HOME } = generate;
const samples = (arbitrary, numRuns) => fc.sample(arbitrary, { seed: 1, numRuns });
const permits = (policy, request) => decide([policy], accessRequest(request), factsOf()).permitted;
const reading = (acor, members) => ({ acor, acop: Privilege.retrieve, ...members });

/** Every member, and every kind of value that each can hold. */
const EVERYTHING = [
  reading(['all', 'Cpump', 'C*-7', '*a*', '//example.com', 'Wärter@工場', 'gateway/crew', '-/staff'], {
    acaf: true,
    aca: ['con', 'lbl'],
    acre: ['gateway/plant/*', 'cnt1'],
    pchr: [3, 4],
    acod: [{ ty: 28, spty: 'org.example.lamp', chty: [4, 'org.example.bulb'] }, { chty: [] }],
    acco: [
      {
        actw: ['*/5 0 8-17 * 1,6 1-5 2026-2040/2', '* * * * * * *'],
        actz: 'Europe/Berlin',
        acl: 2 ** 53 - 1,
      },
      { acip: { ipv4: ['0.0.0.0/0', '203.0.113.255'], ipv6: ['::/0', 'ffff:db8::1/128', '2001:db8::/33'] } },
      { aclr: { accc: ['de'] }, acui: ['//example.org', '//example.org/home*'] },
      { aclr: { accr: [-33.9, 151.2, 0.5] }, acl: 0 },
      ...[-1.5, 'auf\ud800', false].map((thld) => ({ acec: { sri: 'tank', sbjt: 'con', optr: 2, thld } })),
    ],
  }),
  ...Array.from({ length: 9 }, (_, n) =>
    reading(['Cvan'], { acco: [{ acip: { ipv4: [`10.${n}.0.0/17`] } }] }),
  ),
];

t.test('a rule comes back from the flat form as it was read', async (t) => {
  const rules = [...EVERYTHING, ...samples(generate.rule, 300)];
  const read = rules.map((rule, position) => readRule(rule, position, HOME));
  t.doesNotThrow(() => assert.deepStrictEqual(compile(...rules).rules, read));
});

t.test('other bytes for the same rules need another version', async (t) => {
  const digest = createHash('sha256')
    .update(compile(...EVERYTHING).bytes)
    .digest('hex')
    .slice(0, 16);
  t.strictSame([flatFormStamp(HOME), digest], ['2 //example.org/mn-1/gateway', '009623d66a610aa8']);
});

t.test('a block is found by any prefix length, and holds only its own addresses', async (t) => {
  const families = [
    ['ipv4', 32, (bits) => [24n, 16n, 8n, 0n].map((shift) => (bits >> shift) & 255n).join('.')],
    ['ipv6', 128, (bits) => bits.toString(16).padStart(32, '0').match(/..../g).join(':')],
  ];
  for (const [family, width, format] of families) {
    const address = BigInt(`0x${'d5a3'.repeat(width / 16)}`);
    const prefixes = [...Array(width + 1).keys()];
    const blocks = prefixes.map((prefix) => `${format(address)}/${prefix}`);
    const apart = compile(
      ...blocks.map((block) => reading(['all'], { acco: [{ acip: { [family]: [block] } }] })),
    );
    const together = compile(reading(['all'], { acco: [{ acip: { [family]: blocks.slice(9) } }] }));
    const found = prefixes.map((shared) => {
      const request = { address: format(address ^ ((1n << BigInt(width - shared)) >> 1n)) };
      return [matchingRules([apart], accessRequest(request), factsOf()).length, permits(together, request)];
    });
    t.strictSame(
      found,
      prefixes.map((shared) => [shared + 1, shared >= 9]),
      family,
    );
  }
});

t.test('an ID or a role matches only in full', async (t) => {
  const policy = compile(reading(['Cpump1', 'Cpump100', 'a@工場', 'a@工場長室']));
  const ids = ['Cpump', 'Cpump1', 'Cpump10', 'Cpump100', 'Cpump1000'];
  t.same(
    ids.filter((from) => permits(policy, { from })),
    ['Cpump1', 'Cpump100'],
  );
  const roles = ['', 'a@工', 'a@工場', 'a@工場長', 'a@\xe5\x34'];
  t.same(
    roles.filter((role) => permits(policy, { from: 'Cother', roles: [role] })),
    ['a@工場'],
  );
});

t.test('a decision on stored bytes loads no parser', async (t) => {
  const context = {
    actw: ['* */2 8-17 * * * *'],
    actz: 'Asia/Tokyo',
    acip: { ipv4: ['10.0.0.0/8'], ipv6: ['::1'] },
  };
  const { bytes } = compile(reading(['all'], { acco: [context] }));
  const request = accessRequest({ address: '10.1.2.3', time: Date.parse('2030-01-01T09:02:00+09:00') });
  const urlOf = (file) => new URL(`../../src/policy/${file}.js`, import.meta.url).href;
  const script = `
    import { createRequire } from 'node:module';
    import { decide } from '${urlOf('decide')}';
    import { CompiledRuleSet } from '${urlOf('flat/rule-set')}';
    const policy = new CompiledRuleSet(Buffer.from('${bytes.toString('hex')}', 'hex'));
    const { permitted } = decide([policy], ${JSON.stringify(request)}, {});
    console.log(permitted, /cron-parser|ipaddr/.test(Object.keys(createRequire(process.execPath).cache).join()));`;
  const printed = execFileSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' });
  t.equal(printed.trim(), 'true false');
});

t.test('rules that overlap cannot multiply the memory', async (t) => {
  const out = new FlatWriter();
  // Read from any of these offsets, the bytes are a body whose one attribute runs on through the others.
  const bodies = Array.from({ length: 1000 }, () =>
    out.record(() => [0, 0, 1, 1, 20_000].forEach((n) => out.uint(n))),
  );
  out.text('x'.repeat(10_000));
  const rules = out.record(() => {
    out.text('');
    out.list(bodies, (body) => [Privilege.retrieve, body, 0].forEach((n) => out.uint(n)));
  });
  const bytes = out.finish(
    out.record(() => [bodies.length, rules, 0, 0, 0, 0, 0, 0].forEach((n) => out.uint(n))),
  );
  t.throws(() => new CompiledRuleSet(bytes).rules, /rules overlap/);
});

t.test('any bytes are decided on or refused', async (t) => {
  const random = seededRandom();
  const lists = [generate.rule, generate.narrowRule, generate.networkRule, generate.limitedRule].flatMap(
    (rule) => samples(fc.array(rule, { minLength: 1, maxLength: 12, size: 'max' }), 15),
  );
  const forms = [EVERYTHING, ...lists].map((rules) => compile(...rules).bytes);
  const requests = samples(generate.request, 100).map(accessRequest);
  const worlds = samples(generate.world, 20).map(factsOf);
  // Most faults are made in place, since moved bytes seldom get past the root.
  const damage = (form) => {
    if (random.chance(0.1)) return mutateBytes(random, form);
    const bytes = Buffer.from(form);
    for (let faults = 1 + random.below(6); faults > 0; faults--)
      bytes[random.below(bytes.length)] = random.pick([0, 1, 127, 128, 255, random.below(256)]);
    return bytes;
  };
  const runs = fuzzRuns();
  let refused = 0;
  for (let run = 0; run < runs; run++) {
    const bytes = damage(random.pick(forms));
    try {
      const policy = new CompiledRuleSet(bytes);
      const input = [[policy], random.pick(requests), random.pick(worlds)];
      decide(...input);
      assert.ok(matchingRules(...input).length <= policy.ruleCount);
      assert.ok(policy.rules.length <= bytes.length);
    } catch (error) {
      if (!(error instanceof MalformedFlatForm) && !/an IANA time zone/.test(error.message)) throw error;
      refused++;
    }
  }
  t.ok(refused > runs / 10 && refused < runs * 0.9, `${refused} of ${runs} were refused`);
});
