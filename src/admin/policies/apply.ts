// Brings the stored policies in line with a file, in one write.
import { isDeepStrictEqual } from 'node:util';
import * as v from 'valibot';
import { rulesIn } from '../../authorization/rule-translation.js';
import type { Core } from '../../cse/core.js';
import { ALL_OPERATIONS } from '../../policy/types.js';
import { OperatorError } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { RULE_LISTS, type RuleListName } from '../../resources/compiled-policies.js';
import type { ChangeOriginator } from '../../resources/resource-type.js';
import type { Resource } from '../../store/resource.js';
import { prefixed } from '../../store/table.js';
import { RequestError } from '../../util/request-error.js';
import { asStrings, type Fields, quote, type Value } from '../../util/value.js';
import type { AppliedPolicy } from '../command-schemas.js';
import type { AdminContext } from '../context.js';
import { readInput } from '../input.js';
import type { WantedPolicy } from './file.js';
import { type LockoutDependencies, Lockouts } from './lockouts.js';
import { carryOverUses, differences } from './rule-changes.js';
import { BELOW, parentOf } from '../../policy/resource-patterns.js';
import { missingReferences } from '../../policy/text/missing-references.js';
import { policyFileSchema } from './schemas.js';
import { gapsIn } from './known-gaps.js';

const inputSchema = v.object({
  ...policyFileSchema.entries,
  dryRun: v.optional(v.boolean(), false),
  refill: v.optional(v.boolean(), false),
});

const LABELS = { pv: 'rule', pvs: 'self rule' };

/** Thrown to roll back a dry run's write. */
class DryRunRollback extends Error {}

/** `around` may make other changes in the same write, before and after it calls `apply`. */
export async function applyPolicies(
  { core, audit }: Pick<AdminContext, 'core' | 'audit'>,
  input: Fields,
  around = (apply: () => AppliedPolicy[]): AppliedPolicy[] => apply(),
): Promise<AppliedPolicy[]> {
  const { policies, dryRun, refill } = readInput(inputSchema, input);
  if (dryRun) return rehearse(core, input, (_, apply) => apply());
  const applier = new PolicyApplier(core, refill);
  const applied = await core.store.write(() => around(() => applier.run(policies)));
  for (const { target, changes } of applier.siteChanges)
    await audit.note('admin', `policy apply: ${changes.join('; ')}`, target);
  return applied;
}

/** Runs `observe` in a write that is then undone. It can look at the store before and after it calls `apply`. */
export async function rehearse<Result>(
  core: Core,
  input: Fields,
  observe: (policies: readonly WantedPolicy[], apply: () => AppliedPolicy[]) => Result,
): Promise<Result> {
  const { policies, refill } = readInput(inputSchema, input);
  const results: Result[] = [];
  try {
    return await core.store.write(() => {
      results.push(observe(policies, () => new PolicyApplier(core, refill).run(policies)));
      throw new DryRunRollback();
    });
  } catch (error) {
    if (error instanceof DryRunRollback && results[0] !== undefined) return results[0];
    throw error;
  }
}

export function adminAuthorOf({
  authentication,
  enforcer,
}: Pick<Core, 'authentication' | 'enforcer'>): ChangeOriginator {
  const originator = authentication.checkFrom(undefined, { via: 'control' });
  return enforcer.authorOf({ originator, circumstances: {}, time: undefined });
}

class PolicyApplier {
  readonly #author: ChangeOriginator;
  readonly #lockouts: Lockouts;
  /** For the audit log, which hears of no change to a resource. */
  readonly siteChanges: { target: string; changes: string[] }[] = [];
  readonly #seen = new Set<string>();

  constructor(
    private readonly core: LockoutDependencies & Pick<Core, 'authentication' | 'enforcer' | 'writer'>,
    private readonly refill: boolean,
  ) {
    this.#author = adminAuthorOf(core);
    this.#lockouts = new Lockouts(core);
  }

  run(policies: WantedPolicy[]): AppliedPolicy[] {
    const applied = policies.map((wanted) => {
      try {
        return this.#apply(wanted);
      } catch (error) {
        if (!(error instanceof RequestError || error instanceof OperatorError)) throw error;
        throw new OperatorError(`policy ${wanted.name}: ${error.message}; nothing was changed`);
      }
    });
    // Report lockouts last, since a later policy may restore what an earlier one removed.
    this.#lockouts.report();
    const gaps = gapsIn(this.core);
    for (const [index, { pv, pvs = [] }] of policies.entries()) {
      for (const [label, list] of [
        [LABELS.pv, pv],
        [LABELS.pvs, pvs],
      ] as const) {
        for (const [position, rule] of list.entries()) {
          const missing = missingReferences(rule, this.core.home, gaps);
          applied[index]?.warnings.push(...missing.map((text) => `${label} ${position + 1}: ${text}`));
        }
      }
    }
    return applied;
  }

  #apply(wanted: WantedPolicy): AppliedPolicy {
    const { tree, writer, typeRegistry, home } = this.core;
    const parent = wanted.parent === undefined ? tree.base : this.#find('parent', wanted.parent);
    const path = `${tree.pathOf(parent)}/${wanted.name}`;
    if (this.#seen.has(path)) throw new OperatorError('it is in the file twice');
    this.#seen.add(path);
    const existing = tree.child(parent, wanted.name);
    if (existing && existing.type !== ResourceType.accessControlPolicy)
      throw new OperatorError(`${path} is a <${typeRegistry.of(existing).name}>`);

    // Always replace `pvs`, so that whoever created a policy of this name first loses control of it.
    const lists = { pv: wanted.pv, pvs: wanted.pvs ?? [{ acor: [this.#author.from], acop: ALL_OPERATIONS }] };
    const warnings: string[] = [];
    const changes: string[] = [];
    let policy = existing;
    if (!policy) {
      const given = { rn: wanted.name, pv: { acr: lists.pv }, pvs: { acr: lists.pvs } };
      const definition = typeRegistry.get(ResourceType.accessControlPolicy);
      policy = writer.create(parent, { definition, given }, this.#author);
      changes.push(...RULE_LISTS.flatMap((list) => differences(LABELS[list], [], lists[list], home)));
    } else {
      warnings.push(...this.#lockouts.ofLeftovers(policy));
      this.#lockouts.watch(policy, warnings);
      for (const list of RULE_LISTS) policy = this.#rewrite(policy, list, lists[list], changes);
    }
    const subtrees = wanted.attachTo.filter((address) => address.endsWith(BELOW));
    for (const address of wanted.attachTo)
      if (!address.endsWith(BELOW)) this.#attach(policy, address, changes, warnings);
    changes.push(...this.#attachToSubtrees(policy, subtrees));
    if (wanted.pvs) warnings.push(...this.#lockouts.ofSelfRules(policy));
    const kept = policy === existing && changes.every((line) => line.startsWith('='));
    return { path, action: !existing ? 'create' : kept ? 'keep' : 'update', changes, warnings };
  }

  #rewrite(policy: Resource, list: RuleListName, acr: Value[], changes: string[]): Resource {
    const { writer, rules: lists, home } = this.core;
    const old = rulesIn(policy.attributes[list]);
    const spent = [...lists.uses.entries(prefixed(policy.serial, list))].map(
      ({ key: [, , rule, context], value: uses }) => ({ rule, context, uses }),
    );
    const limits = carryOverUses(spent, old, acr, home);
    const refills = this.refill && spent.length > 0;
    const lapses = [
      ...this.core.authorizer.references.lapsesIn({ policy, list, rules: lists.of(policy, list) }),
    ];
    const same = isDeepStrictEqual(old, acr) && !refills && lapses.length === 0;
    changes.push(...lapses.map((lapse) => `+ ${LABELS[list]}s are written anew, since ${lapse}`));
    // An update resets every access limit in the list, so the consumed uses are put back below.
    const result = same ? policy : writer.update(policy, { [list]: { acr } }, this.#author);
    changes.push(...differences(LABELS[list], old, acr, home));
    for (const { rule, context, uses, limit } of limits) {
      const place = `${LABELS[list]} ${rule + 1}`;
      if (refills) changes.push(`+ ${place}: its limit is ${limit} again`);
      else changes.push(`= ${place}: ${uses} of its ${limit} uses stay spent (--refill gives them back)`);
      if (!same && !refills) lists.uses.put([policy.serial, list, rule, context], uses);
    }
    return result;
  }

  #attach(policy: Resource, address: string, changes: string[], warnings: string[]): void {
    const { tree, typeRegistry, writer } = this.core;
    const resource = this.#find('attachTo', address);
    const definition = typeRegistry.of(resource);
    if (!definition.attributes.acpi)
      throw new OperatorError(`attachTo: ${address} is a <${definition.name}>, which takes no policies`);
    const links = asStrings(resource.attributes.acpi);
    if (links.includes(policy.id)) return;
    this.#lockouts.watch(resource, warnings);
    writer.update(resource, { acpi: [...links, policy.id] }, this.#author);
    changes.push(`+ attached to ${tree.pathOf(resource)}`);
  }

  /** No attribute shows these attachments, so the file is the only way to end one: it replaces them. */
  #attachToSubtrees(policy: Resource, addresses: readonly string[]): string[] {
    const { tree, authorizer } = this.core;
    const { site } = authorizer.resolver;
    const tops = addresses.map((address) => this.#find('attachTo', parentOf(address)));
    const wanted = new Set(tops.map(({ id }) => id));
    const present = new Set(
      site.attachments.flatMap((each) => (each.policy === policy.id ? each.below : [])),
    );
    const lines = (text: string, ids: Set<string>, others: Set<string>): string[] =>
      [...ids].flatMap((id) => {
        const top = tree.byId(id);
        return others.has(id) ? [] : `${text} ${top ? tree.pathOf(top) : id}`;
      });
    const changes = [
      ...lines('- no longer a site policy for all below', present, wanted),
      ...lines('+ a site policy for all below', wanted, present),
    ];
    if (changes.length === 0) return [];
    site.attach(policy, [...wanted]);
    this.siteChanges.push({ target: tree.pathOf(policy), changes });
    return changes;
  }

  #find(key: string, address: string): Resource {
    const resource = this.core.tree.find(address);
    if (!resource) throw new OperatorError(`${key}: there is no resource ${quote(address)}`);
    return resource;
  }
}
