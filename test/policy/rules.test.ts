import { execFileSync } from 'node:child_process';
import { CronExpressionParser } from 'cron-parser';
import { compilePolicy } from '../../src/policy/compile.js';
import { decide } from '../../src/policy/decide.js';
import { explain } from '../../src/policy/explain.js';
import { withLimitsLeft } from '../../src/policy/remaining-limits.js';
import { compileOriginators } from '../../src/policy/originator-patterns.js';
import { TimeWindow } from '../../src/policy/time-window.js';
import { wildcardFinder } from '../../src/policy/flat/wildcard-table.js';
import { explanationLines } from '../../src/policy/text/format-explanation.js';
import { ALL, Privilege, ResourceType, Status } from '../support/names.js';
import { accessRequest, compile, factsOf } from './engine.js';
import { HOME } from './generators.js';
import t from '../support/tap.js';

const OPEN = { acor: ['all'], acop: ALL };
const when = (context) => ({ acco: [context] });
const criterion = (change) => when({ acec: { sri: 'tank', sbjt: 'cni', optr: 1, thld: 1, ...change } });
const decideOn = (rules, request, world) =>
  decide([compile(...rules)], accessRequest(request), factsOf(world));
const explainOn = (rules, request, world) =>
  explain([compile(...rules)], accessRequest(request), factsOf(world));

await t.test('a malformed rule is a 4000 that names the rule and the member', async (t) => {
  const faults = [
    [{ acxx: 1 }, 'acxx: is unknown'],
    [{ acor: undefined }, 'acor: is required'],
    [{ acor: 'all' }, 'acor: must be a list'],
    ...[
      '',
      'Cpump 1',
      'Cpümp',
      '/mn 2',
      'grp*',
      '/mn-2/grp*',
      '*/Cpump',
      '@issuer',
      'a*@b',
      '//',
      'a//b',
      '//sp/',
      `C${'x'.repeat(255)}`,
      '*a'.repeat(128),
    ].map((entry) => [{ acor: ['all', entry] }, 'acor 2: ']),
    ...[undefined, 0, 64, 1.5, '2', null].map((acop) => [{ acop }, 'acop: ']),
    [{ acaf: 'true' }, 'acaf: must be true or false'],
    [{ acco: {} }, 'acco: must be a list'],
    [when({ acaf: true }), 'acco 1, acaf: is unknown'],
    [when({ actw: ['* * 22-2 * * * *'] }), 'acco 1, actw 1: the hour "22-2" runs backwards: write 22-23,0-2'],
    [when({ actw: ['* * * * * 7 *'] }), 'acco 1, actw 1: the weekday "7" must be from 0 to 6'],
    ...[
      '* * * * * *',
      '@daily',
      '* * * L * * *',
      '*/0 * * * * * *',
      '5/2 * * * * * *',
      '* * * * * * 1999',
    ].map((window) => [when({ actw: [window] }), 'acco 1, actw 1: ']),
    ...['010.0.0.1', '192.168.1/24', '1.2.3.4/33', '1.2.3.4/', '1.2.3.4/08', '::1', 7].map((block) => [
      when({ acip: { ipv4: [block] } }),
      'acco 1, acip, ipv4 1: ',
    ]),
    ...['1.2.3.4', '::/129', 'fe80::1%eth0'].map((block) => [
      when({ acip: { ipv6: [block] } }),
      'acco 1, acip, ipv6 1: ',
    ]),
    [when({ acip: { ip4: [] } }), 'acco 1, acip, ip4: is unknown'],
    [when({ aclr: {} }), 'acco 1, aclr: must hold either'],
    [when({ aclr: { accc: ['DEU'] } }), 'acco 1, aclr, accc 1: '],
    ...[
      [91, 0, 1],
      [0, 181, 1],
      [0, 0, -1],
      [0, 0],
      [0, 0, 1, 1],
      ['0', 0, 1],
    ].map((accr) => [when({ aclr: { accr } }), 'acco 1, aclr, accr: ']),
    ...['ann', '//*/ann', '//sp/'].map((user) => [when({ acui: [user] }), 'acco 1, acui 1: ']),
    [criterion({ sri: 'a//b' }), 'acco 1, acec, sri: '],
    [criterion({ sbjt: undefined }), 'acco 1, acec, sbjt: is required'],
    [criterion({ optr: 0 }), 'acco 1, acec, optr: '],
    [criterion({ thld: [1] }), 'acco 1, acec, thld: '],
    ...[-1, 0.5, '3'].map((acl) => [when({ acl }), 'acco 1, acl: ']),
    [{ acod: [{ ty: ResourceType.container }] }, 'acod 1, chty: is required'],
    [{ acod: [{ chty: ['4'] }] }, 'acod 1, chty 1: '],
    [{ aca: ['*'] }, 'aca 1: '],
    ...['gateway/pl*', 'gateway/*/x', '/*', '*'].map((entry) => [{ acre: [entry] }, 'acre 1: ']),
    [{ pchr: ['4'] }, 'pchr 1: '],
  ];
  for (const [change, message] of faults) {
    const expected = { status: Status.badRequest, message: 'pv, rule 2, '.concat(message) };
    t.throws(() => compile(OPEN, { ...OPEN, ...change }), expected, JSON.stringify(change).slice(0, 80));
  }
  t.throws(() => compilePolicy([OPEN], HOME, { label: 'pvs' }), { message: 'pvs: must be a map of acr' });
  t.throws(() => compilePolicy({ acr: [OPEN, OPEN] }, HOME, { maxRules: 1 }), {
    message: '2 rules are over the limit of 1',
  });
  t.equal(compilePolicy({ acr: [OPEN] }, HOME, { maxRules: 1 }).ruleCount, 1);
});

await t.test('a policy says what it depends on', async (t) => {
  for (const empty of [undefined, {}, { acr: [] }]) t.equal(compilePolicy(empty, HOME).ruleCount, 0);
  const policy = compile(
    { acor: ['grpA', 'Cpump', 'grpA', 'a@b'], acop: Privilege.retrieve, ...criterion() },
    { ...OPEN, ...when({ acl: 0 }) },
  );
  t.strictSame(
    policy.criteria.map(({ resource, attribute }) => [resource, attribute]),
    [['tank', 'cni']],
  );
  t.ok(policy.weight > compile(OPEN).weight);
});

await t.test('limits', async (t) => {
  const limited = (acl, aca) => ({ ...OPEN, aca, ...when({ acl }) });
  const spends = (...input) => decideOn(...input).limits?.map(({ rule }) => rule);
  const update = { operation: 'update', attributes: ['lbl', 'mni'] };
  t.strictSame(spends([limited(1), OPEN]), []);
  t.strictSame(spends([limited(1), limited(1)]), [0]);
  t.strictSame(spends([limited(1), limited(1)], {}, { spent: { '0/0/0': 1 } }), [1]);
  t.strictSame(spends([limited(1, ['lbl']), limited(1, ['mni']), limited(1)], update), [2]);
  t.strictSame(spends([limited(1, ['lbl']), limited(1, ['lbl']), limited(1, ['mni'])], update), [0, 2]);
  t.strictSame(
    [...decideOn([limited(1), { ...OPEN, aca: ['lbl'] }]).visible],
    ['lbl'],
    'a rule that is not paid for shows nothing',
  );

  const stored = { acr: [OPEN, { ...OPEN, acco: [{ actw: [] }, { acl: 5 }, { acl: 1 }] }] };
  const shown = withLimitsLeft(stored, (rule, context) => rule + context);
  t.strictSame(shown, { acr: [OPEN, { ...OPEN, acco: [{ actw: [] }, { acl: 3 }, { acl: 0 }] }] });
  t.equal(stored.acr[1].acco[1].acl, 5);
});

await t.test('an explanation gives both values of each member that failed', async (t) => {
  const rules = [
    { acor: ['Cother'], acop: Privilege.retrieve },
    {
      acor: ['Cpump*'],
      acop: Privilege.retrieve,
      acco: [{ actw: ['* * 8-17 * * 1-5 *'], acip: { ipv4: ['10.0.0.0/8'] } }, { acl: 2 }],
    },
    { acor: ['all'], acop: Privilege.retrieve | Privilege.update, aca: ['lbl'] },
  ];
  const request = {
    time: Date.parse('2026-03-01T09:00:00Z'),
    address: '10.1.1.1',
    attributes: ['lbl', 'con'],
  };
  const explanation = explainOn(rules, request, { spent: { '0/1/1': 2 } });
  t.strictSame(JSON.parse(JSON.stringify(explanation)), explanation);
  t.strictSame(
    explanationLines(explanation, ['doors']).filter((line) => line.startsWith(' ')),
    [
      '  aca: needs that the attributes are among lbl, but the request touches con',
      '  actw in context 1: needs that the time (UTC) is 08:00 to 17:59 on Monday to Friday, but it is Sunday 2026-03-01 09:00:00 UTC; it next opens on Monday 2026-03-02 08:00:00 UTC (2026-03-02T08:00:00Z)',
      '  acl in context 2: needs that a grant is left, but 0 of 2 are left',
      '  acor: needs that the originator is Cother, but it is //example.org/mn-1/Cpump1',
    ],
  );
  t.strictSame(explanationLines(explainOn([{ ...OPEN, ...when({ acl: 1 }) }]), ['doors']), [
    'rule 1 of doors permits: Anyone may do anything if its limit of 1 use is not spent.',
    '  the request would spend one use of rule 1 of doors',
  ]);

  const many = Array.from({ length: 500 }, (_, n) => ({ acor: [`Cpump${n}`], acop: Privilege.update }));
  const { near, ruleCount } = explainOn(many, { from: 'Cpump321' });
  t.strictSame([near.length, near[0].rule, ruleCount], [5, 321, 500]);
  t.notMatch(JSON.stringify(explainOn([{ ...OPEN, ...when({ acui: [] }) }], { user: '\u001b[2J' })), 'u001b');
});

await t.test('originators in settings', async (t) => {
  const set = compileOriginators(['C*', '/mn-2', '//other.net'], HOME);
  const ids = [
    '//example.org/mn-1/Cx',
    '//example.org/mn-2',
    '//other.net/a/Cx',
    '//example.org/Sx',
    '//example.org/mn-2/Cx',
  ];
  t.strictSame(
    ids.map((id) => set.matches(id)),
    [true, true, true, false, false],
  );
  t.equal(compileOriginators(['all'], HOME).matches(ids[4]), true);
  for (const entry of ['grpPumps', 'a@b'])
    t.throws(() => compileOriginators([entry], HOME), /is not an AE-ID/);
});

await t.test('the next opening of a time window', async (t) => {
  const next = (text) => new TimeWindow(text).next(Date.parse('2026-03-06T18:00:00.500Z'));
  t.equal(next('* * * * * * *'), Date.parse('2026-03-06T18:00:00.500Z'));
  t.equal(next('* * 8-17 * * 1-5 *'), Date.parse('2026-03-09T08:00:00Z'));
  t.equal(next('30 15 * 29 2 * *'), Date.parse('2028-02-29T00:15:30Z'));
  t.equal(next('* * * 30 2 * *'), undefined);
  t.equal(next('* * * * * * 2025'), undefined);
});

await t.test('no pattern makes the work grow', async (t) => {
  const starry = { acor: [`C${'*a'.repeat(100)}*b`], acop: Privilege.retrieve };
  t.equal(
    decideOn([starry], { from: `C${'a'.repeat(230)}` }).permitted,
    false,
    'backtracking would never end',
  );

  for (const [pattern, text] of [
    ['Cn*', 'C7001'],
    ['C*-n', 'Cpump-7001'],
    ['C*n*', 'C7001x7001'],
  ]) {
    const patterns = Array.from({ length: 10_000 }, (_, n) => pattern.replace('n', `${n}`));
    const found = wildcardFinder(patterns)(text).map((each) => patterns.indexOf(each));
    const fitting = { 'Cn*': [7, 70, 700, 7001], 'C*-n': [7001], 'C*n*': [0, 1, 7, 70, 700, 7001] }[pattern];
    t.strictSame(
      found.sort((a, b) => a - b),
      fitting,
      pattern,
    );
  }

  let reads = 0;
  const facts = { ...factsOf(), attributeOf: () => `read ${++reads}` };
  const acor = Array.from({ length: 200 }, (_, n) => `C${'a'.repeat(n)}*`);
  decide(
    [compile({ acor, acop: Privilege.retrieve, ...criterion() })],
    accessRequest({ from: `C${'a'.repeat(200)}` }),
    facts,
  );
  t.equal(reads, 1, 'a rule is tried once, however many of its entries fit');
});

await t.test('libraries load only when a rule needs them', async (t) => {
  const script = `
    import { createRequire } from 'node:module';
    import { compilePolicy } from '${new URL('../../src/policy/compile.js', import.meta.url).href}';
    const loaded = () => ['cron-parser', 'ipaddr.js'].filter((name) => Object.keys(createRequire(process.execPath).cache).some((path) => path.includes(name)));
    for (const context of [{ acip: { ipv4: ['10.0.0.0/8'] } }, { actw: ['* * 8-17 * * * *'] }]) {
      compilePolicy({ acr: [{ acor: ['all'], acop: 2, acco: [context] }] }, ${JSON.stringify(HOME)});
      console.log(loaded().join());
    }`;
  t.equal(
    execFileSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' }),
    '\ncron-parser\n',
  );
});

t.test('however many ranges there are, each step is expanded once', async (t) => {
  const parses = t.capture(CronExpressionParser, 'parse', CronExpressionParser.parse);
  const numbers = [...Array(60).keys()];
  const at = (second) => new Date(Date.UTC(2030, 0, 1, 0, 0, second));
  const wrong = [];
  for (const step of [1, 2, 7, 30, 59, 60, 9999])
    for (const from of [0, 1, 29, 30, 58])
      for (const to of numbers.slice(from)) {
        const window = new TimeWindow(`${from}-${to}/${step} * * * * * *`);
        const fits = (second) => second >= from && second <= to && (second - from) % step === 0;
        if (numbers.some((second) => window.includes(at(second)) !== fits(second))) wrong.push(window.text);
      }
  t.same(wrong, []);
  const { length } = parses();
  t.ok(length > 0 && length <= 5, `${length} expansions`);
});
