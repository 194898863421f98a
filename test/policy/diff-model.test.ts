// The diff against the engine: each example is real, and no request changes unless the diff says so.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { diffPolicies } from '../../src/policy/analysis/diff.js';
import { decide } from '../../src/policy/decide.js';
import { matchesOriginator, readOriginator } from '../../src/policy/originator-patterns.js';
import { readCaseFile } from '../../src/policy/testing/policy-test-file.js';
import { runCases } from '../../src/policy/testing/run-policy-tests.js';
import { accessRequest, compile, factsOf } from './engine.js';
import * as generate from './generators.js';
import t from '../support/tap.js';

t.setTimeout(240_000);
const { HOME } = generate;
const NOW = Date.parse('2026-03-01T00:00:00Z');
const REQUESTS = fc
  .sample(fc.tuple(generate.request, generate.world), { seed: 7, numRuns: 250 })
  // The diff assumes a clock that is set. Uses of a limit are counted by position, which a change moves.
  .filter(([{ time }]) => time >= Date.UTC(2000, 0, 2))
  .map(([request, world]) => [accessRequest(request), factsOf({ ...world, spent: {} })]);

const diff = (before, after) =>
  diffPolicies(...[before, after].map((pv) => [{ path: 'gateway/p', pv, attachTo: [] }]), HOME, NOW);

function replay(acr, { request, groups, resources }) {
  return runCases(readCaseFile({ groups, resources, cases: [{ name: 'x', acr, request }] }, NOW))[0].decision;
}

function checkDirection(differences, permitting, refusing, counts) {
  for (const difference of differences) {
    assert.equal(replay([permitting[difference.rule]], difference), 'permit');
    if (!difference.possibly) assert.equal(replay(refusing, difference), 'deny');
    counts[difference.possibly ? 'possible' : 'certain']++;
  }
  const [yes, no] = [permitting, refusing].map((rules) => [compile(...rules)]);
  for (const [request, facts] of REQUESTS) {
    if (!decide(yes, request, facts).permitted || decide(no, request, facts).permitted) continue;
    const names = (text) =>
      readOriginator(text, HOME).some((entry) => matchesOriginator(entry, request, facts));
    const isReported = differences.some(
      (each) => each.request.operation === request.operation && names(each.originator),
    );
    assert.ok(isReported, `missed ${JSON.stringify([request, request.target.addresses()])}`);
    counts.changed++;
  }
}

/** The new rules are the old ones with a few members taken from other rules, so most changes are small. */
function compare(rule, maxLength, runs) {
  const counts = { certain: 0, possible: 0, changed: 0, noGain: 0 };
  const edit = fc.record({ at: fc.nat(20), donor: rule, member: fc.nat(20), keep: fc.boolean() });
  const property = fc.property(
    fc.array(rule, { minLength: 1, maxLength }),
    fc.array(edit, { minLength: 1, maxLength: 3 }),
    (before, edits) => {
      const after = [...before];
      for (const { at, donor, member, keep } of edits) {
        const old = after[at % after.length];
        const names = Object.keys({ ...old, ...donor });
        const name = names[member % names.length];
        const edited = JSON.parse(JSON.stringify({ ...old, [name]: donor[name] }));
        after.splice(at % after.length, keep ? 0 : 1, edited);
      }
      const { gained, lost } = diff(before, after);
      checkDirection(gained, after, before, counts);
      checkDirection(lost, before, after, counts);
      if (gained.length === 0) counts.noGain++;
    },
  );
  fc.assert(property, {
    seed: Number(process.env.FUZZ_SEED ?? 1),
    numRuns: runs * Number(process.env.FUZZ_SCALE ?? 1),
  });
  t.comment(JSON.stringify(counts));
  return counts;
}

await t.test('over originators, operations, networks and times it is exact', async (t) => {
  const exact = generate.rule
    .map(({ acor, acop, acco = [] }) => ({
      // Who is in a group, and whether an S… ID is a CSE's, are not in the rules.
      acor: acor.filter((entry) => !/^(grp|gateway|[*S])/.test(entry)),
      acop,
      acco: acco.map(({ actw, actz, acip }) => ({ actw, actz, acip })),
    }))
    .map((rule) => JSON.parse(JSON.stringify(rule)));
  const { certain, possible, changed, noGain } = compare(exact, 6, 60);
  t.equal(possible, 0);
  t.ok(certain > 150 && changed > 300 && noGain > 20, 'many differences, and many changes that gain nothing');
});

await t.test('over all members it misses nothing', async (t) => {
  const { certain, possible, changed, noGain } = compare(generate.rule, 4, 80);
  t.ok(certain > 300 && possible > 100 && changed > 300 && noGain > 20, 'many of each kind');
});

await t.test('blocks that fill each other, against every address and hour', async () => {
  const block = fc
    .tuple(fc.nat(15), fc.integer({ min: 28, max: 32 }))
    .map(([host, prefix]) => `10.0.0.${host}/${prefix}`);
  const rule = fc
    .tuple(fc.array(block, { minLength: 1, maxLength: 3 }), fc.constantFrom('0-11', '12-23', '*'), fc.nat(2))
    .map(([ipv4, hours, n]) => ({
      acor: ['all'],
      acop: [2, 4, 6][n],
      acco: [{ acip: { ipv4 }, actw: [`* * ${hours} * * * *`] }],
    }));
  const property = fc.property(fc.array(rule, { maxLength: 12, size: 'max' }), rule, (before, added) => {
    const [old, fresh] = [[compile(...before)], [compile(added)]];
    const gains = (operation) =>
      Array.from({ length: 32 }, (_, n) =>
        accessRequest({ operation, address: `10.0.0.${n >> 1}`, time: NOW + (n % 2) * 12 * 3_600_000 }),
      ).some(
        (request) =>
          decide(fresh, request, factsOf()).permitted && !decide(old, request, factsOf()).permitted,
      );
    const reported = diff(before, [...before, added]).gained.map(({ request }) => request.operation);
    assert.deepEqual(reported.toSorted(), ['retrieve', 'update'].filter(gains));
  });
  fc.assert(property, {
    seed: Number(process.env.FUZZ_SEED ?? 1),
    numRuns: 60 * Number(process.env.FUZZ_SCALE ?? 1),
  });
});

await t.test('attribute lists that are joined', async (t) => {
  const { changed, noGain } = compare(generate.limitedRule, 4, 25);
  t.ok(changed > 100 && noGain > 2);
});
