import { diffPolicies } from '../../src/policy/analysis/diff.js';
import { diffLines } from '../../src/policy/text/format-diff.js';
import { parseReadableRule } from '../../src/policy/text/rule-syntax.js';
import { HOME } from './generators.js';
import { ResourceType } from '../support/names.js';
import t from '../support/tap.js';

t.setTimeout(120_000);
const NOW = Date.parse('2026-12-21T10:00:00Z');
const DOOR = 'gateway/site/door';

/** A rule in words that lets `originators` retrieve. */
const read = (originators, more) => parseReadableRule({ originators, operations: 'retrieve', ...more }, HOME);
const when = (...contexts) => read('Cann', { when: contexts });
const policy = (name, attachTo, ...pv) => ({ path: `gateway/${name}`, pv, attachTo });
const diffFiles = (before, after) => diffPolicies(before, after, HOME, NOW);
const diff = (before, after) => diffFiles([policy('p', [], ...before)], [policy('p', [], ...after)]);
const gains = (before, after) => diff(before, after).gained;
const SAME = { gained: [], lost: [] };

t.test('other spellings, orders and splits of the same access are no difference', async (t) => {
  t.strictSame(diff([read(['Cann', 'Sapp'])], [read('//EXAMPLE.org/Sapp'), read('/mn-1/Cann')]), SAME);
  t.strictSame(diff([read('C*')], [read(['/mn-1/*', 'Cpump*'])]), SAME);
  t.strictSame(diff([read('//example.org')], [read(['/*', '/*/*'])]), SAME);
  t.strictSame(diff([read('gateway/staff')], [read('/mn-1/gateway/staff')]), SAME);
  const halves = [when({ networks: '10.0.0.0/9' }), when({ networks: '10.128.0.0/9' })];
  t.strictSame(diff([when({ networks: '10.9.9.9/8' })], halves), SAME);
  const shifts = when({ days: 'mon-fri', hours: '08:00-12:30' }, { hours: '12:30-18:00', days: 'mon-fri' });
  t.strictSame(diff([when({ times: '* * 8-17 * * 1-5 *' })], [shifts]), SAME);
  t.strictSame(
    diff(
      [read('Cann', { attributes: ['lbl', 'con'] })],
      ['con', 'lbl'].map((attributes) => read('Cann', { attributes })),
    ),
    SAME,
  );
});

t.test('patterns are compared by the IDs that they match', async (t) => {
  t.match(diff([read('Cpump*')], [read('Cp*')]), {
    gained: [{ request: { from: 'Cpx' } }],
    lost: { length: 0 },
  });
  t.match(gains([read(['Cpump*', 'Cpx', 'Cp*q'])], [read('Cp*')]), [
    { request: { from: 'Cpz' }, possibly: false },
  ]);
  t.match(gains([read('C*a*b')], [read('C*b*a*b')]), { length: 0 });
  t.match(gains([read('//*')], [read('all')]), [{ request: { from: 'anyone' } }], 'a From that is no ID');
  t.match(gains([read('*')], [read('/Site-*')]), [{ request: { from: '/Site-x', fromCse: true } }]);

  const letters = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.~-'.split('');
  const byLetter = letters.map((letter) => `C${letter}*`);
  t.strictSame(diff([read(['C', ...byLetter])], [read('C*')]), SAME, 'no one pattern covers it, but all do');
  t.match(gains([read(byLetter)], [read('C*')]), [{ request: { from: 'C' }, possibly: false }]);
});

t.test('an example lies in the one gap that the old rules leave', async (t) => {
  const old = when({ networks: ['10.0.0.0/25', '10.0.0.129', '10.0.0.130/31'] });
  t.match(gains([old], [when({ networks: '10.0.0.128/30' })]), [{ request: { ip: '10.0.0.128' } }]);
  t.match(
    gains([when({ networks: '::fffe:0:0/96' })], [when({ networks: '::fffe:0:0/95' })]),
    { length: 0 },
    'mapped',
  );
  t.match(gains([when({ networks: '2001:db8::/33' })], [when({ networks: '2001:db8::/32' })]), [
    { request: { ip: '2001:db8:8000::' } },
  ]);
  const anywhere = when({ networks: ['0.0.0.0/0', '::/0'] });
  t.equal(gains([anywhere], [read('Cann')])[0].request.ip, undefined, 'an unknown address');
  const corner = [when({ networks: '10.0.0.0/25' }), when({ networks: '10.0.0.0/24', days: 'mon-sat' })];
  t.match(gains(corner, [when({ networks: '10.0.0.0/24' })]), [
    { request: { ip: '10.0.0.128', time: '2026-12-27T00:00:00Z' }, possibly: false },
  ]);
  t.match(
    diff([when({ hours: '08:00-17:00' })], [when({ hours: '09:00-18:00', timeZone: 'Europe/Berlin' })]),
    {
      gained: [{ request: { time: '2027-03-28T07:00:00Z' } }],
      lost: [{ request: { time: '2027-03-28T16:00:00Z' } }],
    },
  );
});

t.test('what the rules cannot tell is possible, and says on what it depends', async (t) => {
  t.match(gains([read('Cann')], [read('grpStaff')]), [{ possibly: true, groups: { grpStaff: ['Cx'] } }]);
  const level = (test) => when({ state: { resource: 'gateway/tank/la', attribute: 'con', ...test } });
  t.match(diff([level({ above: 5 })], [level({ atLeast: 5 })]), {
    gained: [{ possibly: true, resources: { 'gateway/tank/la': { con: 5 } } }],
    lost: { length: 0 },
  });
  const near = (metres) => when({ near: { latitude: 48, longitude: 11, metres } });
  t.match(diff([near(100)], [near(200)]), { gained: [{ possibly: true }], lost: { length: 0 } });
});

t.test('more uses are a gain, and fewer are not', async (t) => {
  const limited = (originators, limit) => read(originators, { when: { limit } });
  t.match(diff([limited('Cann', 1)], [limited('Cann', 2)]), {
    gained: [{ possibly: true }],
    lost: { length: 0 },
  });
  t.match(gains([limited('Cann', 1)], [read('Cann')]), { length: 1 });
  t.match(gains([limited('Cann', 1)], [limited('Cann', 1), limited('Cann', 1)]), { length: 1 });
  t.match(gains([limited('C*', 5)], [limited('Cann', 5), limited('Cbob', 5)]), [{ originator: 'Cbob' }]);
  t.match(gains([limited('C*', 5)], [limited('Cann', 2), limited('Cbob', 3)]), { length: 0 });
  t.match(gains([], [limited('Cann', 0)]), { length: 0 });
});

t.test('policies are compared where they are attached', async (t) => {
  const [ann, bob] = [read('Cann'), read('Cbob')];
  const door = [policy('a', [DOOR], ann, bob)];
  t.strictSame(diffFiles(door, [policy('b', [`/mn-1/${DOOR}`], bob), policy('c', [DOOR], ann)]), SAME);
  t.match(diffFiles([policy('a', [DOOR], ann)], [policy('a', [DOOR, 'gateway/safe'], ann)]).gained, [
    { at: ['gateway/safe'], request: { target: { path: 'gateway/safe' } }, possibly: false },
  ]);
  const elsewhere = read('Ceve', { resources: 'gateway/safe' });
  t.strictSame(diffFiles(door, [policy('a', [DOOR], ann, bob, elsewhere)]), SAME);
  const site = policy('site', ['gateway/site'], ann);
  t.match(diffFiles([site, policy('own', [DOOR], bob)], [site]).gained, [
    { at: [DOOR], originator: 'Cann', assumptions: [/inherits/] },
  ]);
  t.match(diffFiles(door, [{ ...door[0], pvs: [bob] }]).gained, [
    { list: 'selfRules', request: { from: 'Cbob', target: { path: 'gateway/a' } } },
  ]);
});

t.test('attaching a policy lets those in its self rules change the links there', async (t) => {
  const kept = (...attachTo) => [{ ...policy('p', attachTo), pvs: [read('Cwarden', { operations: 'all' })] }];
  const { gained } = diffFiles(kept(DOOR), kept(DOOR, 'gateway/safe'));
  t.strictSame(
    gained.map(({ request }) => request),
    [
      {
        from: 'Cwarden',
        operation: 'update',
        target: { ty: ResourceType.container, path: 'gateway/safe' },
        attributes: ['acpi'],
      },
    ],
  );
  t.strictSame(diffFiles(kept(DOOR), kept(DOOR, 'gateway/*')), SAME, 'but not as a site policy');
});

t.test('site rules count wherever they reach', async (t) => {
  const dashboard = (...attachTo) => [policy('dashboard', attachTo, read('Cdash'))];
  t.match(diffFiles(dashboard('gateway/site/*'), dashboard('gateway/*')), {
    gained: [{ at: ['gateway/*'], request: { target: { path: 'gateway/x' } }, possibly: false }],
    lost: { length: 0 },
  });
  t.match(diffFiles(dashboard('gateway/*'), dashboard(DOOR)).gained, { length: 0 });
  t.match(diffFiles(dashboard(`${DOOR}/*`), dashboard(DOOR)).gained, [
    { request: { target: { path: DOOR } } },
  ]);
  t.match(diffFiles(dashboard(DOOR), dashboard(`${DOOR}/*`)).gained, [{ at: [`${DOOR}/*`] }]);
  const scoped = read('Cdash', { resources: DOOR });
  t.match(diffFiles([policy('d', [DOOR], scoped)], [policy('d', ['gateway/*'], scoped)]).gained, [
    { possibly: true },
  ]);
  const containers = read('Cdash', { children: 'container' });
  t.match(
    diffFiles([policy('d', ['gateway/*'], containers)], [policy('d', ['gateway/*', DOOR], containers)])
      .gained,
    [{ at: [DOOR] }],
    'a site rule reaches only the types that it lists, and an attached one any',
  );
});

t.test('the text joins operations that have the same example', async (t) => {
  const after = read('Cpanel*', { operations: ['retrieve', 'update'], when: { networks: '10.1.0.0/16' } });
  t.strictSame(diffLines(diffFiles([policy('p', [DOOR], read('grpOld'))], [policy('p', [DOOR], after)])), [
    'Newly permitted:',
    '  + Cpanel*: retrieve, update on gateway/site/door (rule 1 of gateway/p)',
    '      for example from Cpanelx, address 10.1.0.0, to gateway/site/door',
    'Newly refused:',
    '  - grpOld: retrieve on gateway/site/door (rule 1 of gateway/p)',
    '      for example from Cx, to gateway/site/door',
    '      possibly: only if the originator is in the group grpOld',
  ]);
});
