import assert from 'node:assert/strict';
import fc from 'fast-check';
import { parseReadableRule, toReadableRule } from '../../src/policy/text/rule-syntax.js';
import { describeRule } from '../../src/policy/text/describe-rule.js';
import { ruleWarnings } from '../../src/policy/text/lint-rules.js';
import { ALL, Privilege, ResourceType, Status } from '../support/names.js';
import * as generate from './generators.js';
import { evaluate } from './reference.js';
import t from '../support/tap.js';

const { HOME } = generate;
const NOW = Date.parse('2026-03-02T00:00:00Z');
const OPEN = { originators: 'all', operations: 'all' };

const WORDS = {
  originators: ['Cpump*', 'grpFitters', 'guard@example.org'],
  operations: ['create', 'retrieve'],
  authenticated: true,
  attributes: ['lbl', 'con'],
  resources: ['gateway/plant/*'],
  children: ['contentInstance', 99],
  targets: [
    {
      type: 'flexContainer',
      specialization: 'org.example.lamp',
      creates: ['subscription', 'org.example.dimmer', { specialization: 'fan' }],
    },
  ],
  when: [
    { times: ['* * 8-17 * * 1-5 *'], networks: ['10.0.0.0/8', 'fd00::/8'], countries: ['DE'], limit: 2 },
    {
      near: { latitude: 48, longitude: 11, metres: 50 },
      users: ['//example.org'],
      state: { resource: 'tank', attribute: 'cni', atLeast: 3 },
    },
  ],
};
const SHORT = {
  acor: ['Cpump*', 'grpFitters', 'guard@example.org'],
  acop: Privilege.create | Privilege.retrieve,
  acaf: true,
  aca: ['lbl', 'con'],
  acre: ['gateway/plant/*'],
  pchr: [4, 99],
  acod: [
    {
      ty: ResourceType.flexContainer,
      spty: 'org.example.lamp',
      chty: [ResourceType.subscription, 'org.example.dimmer', 'fan'],
    },
  ],
  acco: [
    {
      actw: ['* * 8-17 * * 1-5 *'],
      acip: { ipv4: ['10.0.0.0/8'], ipv6: ['fd00::/8'] },
      aclr: { accc: ['DE'] },
      acl: 2,
    },
    {
      aclr: { accr: [48, 11, 50] },
      acui: ['//example.org'],
      acec: { sri: 'tank', sbjt: 'cni', optr: 5, thld: 3 },
    },
  ],
};

await t.test('every member has a word', async (t) => {
  t.strictSame(parseReadableRule(WORDS, HOME), SHORT);
  t.strictSame(toReadableRule(SHORT, HOME), WORDS);
  t.strictSame(parseReadableRule({ ...OPEN, when: { limit: 1 } }, HOME), {
    acor: ['all'],
    acop: ALL,
    acco: [{ acl: 1 }],
  });
  t.equal(
    parseReadableRule({ ...OPEN, operations: ['Retrieve', 'retrieve'] }, HOME).acop,
    Privilege.retrieve,
  );
});

await t.test('a rule comes back from words as it was', async (t) => {
  // An empty list of one address family is the same as none.
  const canonical = (rule) =>
    JSON.parse(JSON.stringify(rule), (key, value) =>
      key.startsWith('ipv') && value.length === 0 ? undefined : value,
    );
  const property = fc.property(generate.rule, (rule) => {
    assert.deepEqual(parseReadableRule(toReadableRule(rule, HOME), HOME), canonical(rule));
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 2000 }));
});

await t.test('a fault is named in words', async (t) => {
  for (const [change, message] of [
    [{ acop: Privilege.retrieve }, 'acop: is unknown; the members are originators'],
    [{ operations: undefined }, 'operations: is required: a list'],
    [{ operations: [] }, 'operations: must be at least one'],
    [{ operations: ['read'] }, 'operations 1: must be one of create, retrieve'],
    [{ originators: undefined }, 'originators: is required'],
    [{ originators: ['Ca', 'grp*'] }, 'originators 2: "grp*" is invalid'],
    [{ when: null }, 'when 1: must be a map'],
    [{ attributes: null }, 'attributes 1: must be'],
    [{ when: { times: '8-17' } }, 'when 1, times 1: "8-17" must have seven fields'],
    [{ when: { networks: ['::1', '10.1/8'] } }, 'when 1, networks 2: must be an address'],
    [{ when: { countries: 'Germany' } }, 'when 1, countries 1: must be a two-letter'],
    [{ when: { countries: 'DE', near: WORDS.when[1].near } }, 'when 1, near: needs a context of its own'],
    [{ when: { near: { latitude: 48, longitude: 11 } } }, 'when 1, near, metres: is required'],
    [
      { when: { state: { resource: 'a', attribute: 'b', is: 1, above: 2 } } },
      'when 1, state: needs exactly one',
    ],
    [{ when: { state: { attribute: 'b', is: 1 } } }, 'when 1, state, resource: is required'],
    [{ targets: { creates: 'contianer' } }, 'targets 1, creates 1: must be a resource type'],
  ]) {
    t.throws(
      () => parseReadableRule({ ...OPEN, ...change }, HOME),
      { status: Status.badRequest, message },
      message,
    );
  }
  t.throws(() => toReadableRule({ ...SHORT, acxx: 1 }, HOME), /acxx/);
});

await t.test('a rule in one sentence', async (t) => {
  const sentence = (words) => describeRule(parseReadableRule(words, HOME), HOME);
  t.equal(sentence(OPEN), 'Anyone may do anything.');
  t.equal(sentence({ ...OPEN, when: [{ limit: 1 }, {}] }), 'Anyone may do anything.');
  t.equal(
    sentence({
      originators: ['Cpanel', 'grpFitters'],
      operations: ['retrieve', 'update'],
      attributes: 'lbl',
      authenticated: true,
    }),
    'Cpanel or anyone in the group grpFitters may retrieve and update (attributes: lbl) if the originator has proved its identity.',
  );
  t.equal(
    sentence({
      originators: 'Cdoor*',
      operations: 'create',
      when: [{ times: '* * 22-23,0-5 * 12 * *' }, { state: WORDS.when[1].state }],
    }),
    'Anyone matching Cdoor* may create if the time (UTC) is 22:00 to 23:59, 00:00 to 05:59 in December, or if cni of tank is at least 3.',
  );
});

await t.test('warnings', async (t) => {
  const warnings = (change) => ruleWarnings(parseReadableRule({ ...OPEN, ...change }, HOME), HOME, NOW);
  t.strictSame(ruleWarnings(SHORT, HOME, NOW), []);
  for (const change of [
    { originators: [] },
    { resources: [] },
    { operations: 'retrieve', attributes: [] },
    { operations: 'create', children: [] },
    { operations: 'create', targets: { creates: [] } },
    ...[[], '* * * 30 2 * *', '* * * * * * 2025', '* * * 2 3 0 2026'].map((times) => ({ when: { times } })),
    ...[
      { networks: [] },
      { networks: '::ffff:10.0.0.1' },
      { countries: [] },
      { users: [] },
      { limit: 0 },
    ].map((when) => ({ when })),
    { when: { state: { resource: 'lamp', attribute: 'on', above: false } } },
  ]) {
    t.match(warnings(change), [/^the rule can never match: /], JSON.stringify(change));
  }
  t.strictSame(warnings({ when: [{ limit: 1 }, { limit: 0 }] }), [
    'context 2 can never match: its limit is 0',
  ]);
  t.match(warnings({ originators: 'ALL' }), [/for anyone, write "all"/]);
});

await t.test('a rule that is said never to match permits nothing', async (t) => {
  const past = Date.parse('1999-01-01T00:00:00Z');
  const dead = fc
    .sample(generate.rule, { seed: 1, numRuns: 2000 })
    .filter((rule) => ruleWarnings(rule, HOME, past).some((warning) => warning.startsWith('the rule')));
  const trials = fc.sample(fc.tuple(generate.request, generate.world), { seed: 1, numRuns: 100 });
  t.ok(dead.length > 100);
  t.strictSame(
    dead.filter((rule) => trials.some((trial) => evaluate([[rule]], ...trial).permitted)),
    [],
  );
});
