import assert from 'node:assert/strict';
import fc from 'fast-check';
import { decide, matchingRules } from '../../src/policy/decide.js';
import { explain } from '../../src/policy/explain.js';
import { accessRequest, compile, factsOf } from './engine.js';
import * as generate from './generators.js';
import { evaluate, joined } from './reference.js';
import t from '../support/tap.js';

t.setTimeout(240_000);
const REQUESTS_PER_POLICY = 10;
const counterOf = ({ policy, rule, context }) => `${policy}/${rule}/${context}`;
const samePlace = (a, b) => a.policy === b.policy && a.rule === b.rule;

function checkPermit(decision, { free, matching, suffices }) {
  const drawn = decision.limits.map((limit) => {
    const rule = matching.find((match) => samePlace(match, limit));
    assert.equal(counterOf(limit), rule?.counters[0], 'spends the first live counter of a matching rule');
    return rule;
  });
  const used = [...free, ...drawn];
  assert.ok(suffices(used), 'pays for all that it relies on');
  assert.ok(
    used.some((rule) => samePlace(rule, decision)),
    'names a rule that it relies on',
  );
  assert.deepEqual(joined([{ aca: decision.visible && [...decision.visible] }]), joined(used));
  for (const index of drawn.keys())
    assert.ok(!suffices([...free, ...drawn.toSpliced(index, 1)]), 'spends nothing needless');
  if (matching.some((rule) => suffices([...free, rule])))
    assert.ok(drawn.length <= 1, 'spends one if one is enough');
}

/** Compares the engine with the reference, and returns the share of each outcome. */
function compare(policy, runs) {
  const counts = { permit: 0, nearMiss: 0, spendsOne: 0, spendsMore: 0 };
  const missed = new Set();
  const requests = fc.array(generate.request, {
    minLength: REQUESTS_PER_POLICY,
    maxLength: REQUESTS_PER_POLICY,
  });
  const property = fc.property(
    fc.array(policy, { minLength: 1, maxLength: 2 }),
    requests,
    fc.tuple(generate.world, fc.boolean()).map(([world, fromCse]) => ({ ...world, fromCse })),
    (lists, asked, world) => {
      const policies = lists.map((rules) => compile(...rules));
      for (const request of asked) {
        const input = [policies, accessRequest(request), factsOf(world)];
        const expected = evaluate(lists, request, world);
        const decision = decide(...input);
        assert.equal(decision.permitted, expected.permitted);
        assert.deepEqual(
          matchingRules(...input).map(({ policy, rule, limit }) => [policy, rule, limit && counterOf(limit)]),
          expected.matching.map(({ policy, rule, counters }) => [policy, rule, counters[0]]),
        );
        const { permitted, near } = explain(...input);
        assert.equal(permitted, expected.permitted);
        if (decision.permitted) {
          checkPermit(decision, expected);
          counts.permit++;
          if (decision.limits.length > 0) counts[decision.limits.length === 1 ? 'spendsOne' : 'spendsMore']++;
        }
        for (const rule of near) {
          const blamesAttributes = rule.failures[0].member === 'aca';
          assert.equal(
            blamesAttributes,
            expected.matching.some((match) => samePlace(match, rule)),
          );
        }
        if (near[0]?.failures.length === 1) {
          counts.nearMiss++;
          missed.add(near[0].failures[0].member);
        }
      }
    },
  );
  fc.assert(property, { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: runs });
  const shares = Object.entries(counts).map(([name, count]) => [name, count / runs / REQUESTS_PER_POLICY]);
  t.comment(JSON.stringify(Object.fromEntries(shares)));
  return { ...Object.fromEntries(shares), missed };
}

await t.test('small policies', async (t) => {
  const { permit, nearMiss, missed } = compare(fc.array(generate.rule, { minLength: 1, maxLength: 3 }), 1000);
  t.ok(permit > 0.3 && nearMiss > 0.2, 'many permits, and many refusals by one member');
  t.same(
    [...missed].sort((a, b) => a.localeCompare(b)),
    'aca acaf acec acip acl aclr acod acop acor acre actw acui pchr'.split(' '),
    'each member alone has refused',
  );
});

await t.test('large policies', async (t) => {
  const { permit, nearMiss } = compare(fc.array(generate.narrowRule, { minLength: 9, maxLength: 24 }), 300);
  t.ok(permit > 0.5 && nearMiss > 0.2);
});

await t.test('many rules that differ in their networks', async (t) => {
  const { permit, nearMiss } = compare(fc.array(generate.networkRule, { minLength: 9, maxLength: 16 }), 120);
  t.ok(permit > 0.3 && nearMiss > 0.1);
});

await t.test('attribute lists and limits', async (t) => {
  const { permit, spendsOne, spendsMore } = compare(
    fc.array(generate.limitedRule, { minLength: 1, maxLength: 6 }),
    400,
  );
  t.ok(permit > 0.5 && permit < 0.9 && spendsOne > 0.1 && spendsMore > 0.01);
});
