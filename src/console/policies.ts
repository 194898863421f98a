// Policies as sentences, and what they govern.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { BELOW } from '../policy/resource-patterns.js';
import { isInstanceType } from '../protocol/resource-types.js';
import { clipped } from '../admin/request-outcomes.js';
import { isGrant } from '../authorization/grant-index.js';
import type { Core } from '../cse/core.js';
import { describeRule } from '../policy/text/describe-rule.js';
import { ruleWarnings } from '../policy/text/lint-rules.js';
import { asStrings, type Fields, isFields, type Value } from '../util/value.js';
import type { Resource } from '../store/resource.js';
import type { Governed, PolicyView, RuleList } from './views.js';

const MAX_RULES = 100;
const MAX_SENTENCE = 2000;
const MAX_GOVERNED = 50;
const RESOURCES_PER_TURN = 500;

/** `attributes` are as they were retrieved. */
export function policyView(
  core: Pick<Core, 'clock' | 'home' | 'tree'>,
  policy: Resource,
  { pv, pvs }: Fields,
): PolicyView {
  const listOf = (set: Value | undefined): RuleList => ruleList(core, isFields(set) ? set.acr : []);
  return {
    path: core.tree.pathOf(policy),
    grant: isGrant(policy),
    privileges: listOf(pv),
    selfPrivileges: listOf(pvs),
  };
}

export function ruleList({ home, clock }: Pick<Core, 'home' | 'clock'>, list: Value | undefined): RuleList {
  const all = Array.isArray(list) ? list : [];
  const rules = all.slice(0, MAX_RULES).map((rule) => ({
    sentence: clipped(describeRule(rule, home), MAX_SENTENCE),
    warnings: ruleWarnings(rule, home, clock.now()),
  }));
  return { rules, omitted: all.length - rules.length };
}

/** The subtrees that a policy is a site policy for, each ending in `/*`. */
export function subtreesOf({ tree, authorizer }: Pick<Core, 'tree' | 'authorizer'>, id: string): string[] {
  return authorizer.resolver.site.attachments.flatMap(({ policy, below }) => {
    const top = policy === id ? tree.byId(below) : undefined;
    return top ? tree.pathOf(top) + BELOW : [];
  });
}

/** By the ID of each policy. Links have no index, so this looks at every resource but the instances, in short turns. */
export async function governedBy(
  core: Pick<Core, 'tree' | 'authorizer' | 'typeRegistry'>,
  ids: readonly string[],
): Promise<Map<string, Governed>> {
  const { tree, typeRegistry } = core;
  const found = new Map(ids.map((id) => [id, { paths: subtreesOf(core, id), omitted: 0 }]));
  let seen = 0;
  for (const type of typeRegistry.types.filter((each) => !isInstanceType(each))) {
    for (const resource of tree.ofType(type)) {
      if (++seen % RESOURCES_PER_TURN === 0) await nextTurn();
      if (!resource) continue;
      const { acpi, macp } = resource.attributes;
      for (const link of new Set([...asStrings(acpi), ...asStrings(macp)])) {
        const governed = found.get(link);
        if (!governed) continue;
        if (governed.paths.length < MAX_GOVERNED) governed.paths.push(tree.pathOf(resource));
        else governed.omitted++;
      }
    }
  }
  return found;
}
