// What a change of policies newly permits and forbids, each with an example request.
import type { CseIdentity } from '../../protocol/identifiers.js';
import type { Fields } from '../../util/value.js';
import { type DeclaredPolicy, PolicyLayout } from '../layout.js';
import { type ComparedScope, ScopeFinder } from './compared-scopes.js';
import { caseOf, shortAddress } from './example.js';
import { findGains, type Gain } from './find-gains.js';
import { timeSearch } from './time-search.js';

/** The rule is in the policies that permit the request: the new ones for a gain, the old ones for a loss. */
export type AccessDifference = {
  /** As in a case file, with the groups and resources that it relies on. */
  request: Fields;
  groups?: Fields;
  resources?: Fields;
  /** Whether it depends on something that the policies do not say. `assumptions` says what. */
  possibly: boolean;
  assumptions: string[];
  /** The attachments that it holds for. None if the policies do not say what they govern. */
  at: string[];
  policy: string;
  list: 'rules' | 'selfRules';
  /** Positions, counted from 0. */
  rule: number;
  context?: number;
  /** The rule's entry that names the originator. */
  originator: string;
};

export type AccessDiff = { gained: AccessDifference[]; lost: AccessDifference[] };

/** Examples lie after `now` where they can. Throws a 4000 for an invalid rule or address. */
export function diffPolicies(
  before: readonly DeclaredPolicy[],
  after: readonly DeclaredPolicy[],
  home: CseIdentity,
  now: number,
): AccessDiff {
  const layouts = [before, after].map((policies) => new PolicyLayout(policies, home));
  const scopes = new ScopeFinder(layouts, home).all();
  const clauses = new Set(
    scopes.flatMap(({ sides }) => sides.flatMap((side) => [...side.clauses, ...side.inherited])),
  );
  const time = timeSearch([...clauses], now);
  const differences = (permitting: number): AccessDifference[] =>
    scopes.flatMap((compared) => {
      const { scope, sides } = compared;
      const [side, other] = [sides[permitting], sides[1 - permitting]];
      if (!side || !other) return [];
      return findGains(side, other, { scope, home, time }).map((gain) => differenceOf(gain, compared, home));
    });
  return { gained: differences(1), lost: differences(0) };
}

function differenceOf(
  gain: Gain,
  { at, list, attributes, nested }: ComparedScope,
  home: CseIdentity,
): AccessDifference {
  const { example, clause, originator } = gain;
  const nearer = nested?.find((address) => `${example.path}/`.startsWith(`${address.replace(/\/\*$/, '')}/`));
  const assumptions = [
    ...gain.assumptions,
    ...(nearer === undefined ? [] : [`what is attached at ${shortAddress(nearer, home)} does not decide it`]),
  ];
  return {
    ...caseOf(attributes ? { ...example, attributes } : example, home),
    possibly: assumptions.length > 0,
    assumptions,
    at,
    policy: clause.policy,
    list,
    rule: clause.rule.position,
    ...(clause.context !== undefined && { context: clause.context }),
    originator,
  };
}
