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
import { asStrings, type Fields, isValue, quote, type Value } from '../../util/value.js';
import type { AppliedPolicy } from '../command-schemas.js';
import type { AdminContext } from '../context.js';
import { readInput } from '../input.js';
import type { WantedPolicy } from './file.js';
import { type LockoutDependencies, Lockouts } from './lockouts.js';
import { carryOverUses, differences } from './rule-changes.js';

const rules = v.array(v.custom<Value>(isValue));
const inputSchema = v.object({
  policies: v.array(
    v.object({
      name: v.string(),
      parent: v.optional(v.string()),
      pv: rules,
      pvs: v.optional(rules),
      attachTo: v.array(v.string()),
    }),
  ),
  dryRun: v.optional(v.boolean(), false),
  refill: v.optional(v.boolean(), false),
});

const LABELS = { pv: 'rule', pvs: 'self rule' };

/** Thrown to roll back a dry run's write. It carries the result. */
class DryRunRollback extends Error {
  constructor(readonly applied: AppliedPolicy[]) {
    super();
  }
}

export async function applyPolicies(
  { core }: Pick<AdminContext, 'core'>,
  input: Fields,
): Promise<AppliedPolicy[]> {
  const { policies, dryRun, refill } = readInput(inputSchema, input);
  try {
    return await core.store.write(() => {
      const applied = new PolicyApplier(core, refill).run(policies);
      if (dryRun) throw new DryRunRollback(applied);
      return applied;
    });
  } catch (error) {
    if (error instanceof DryRunRollback) return error.applied;
    throw error;
  }
}

class PolicyApplier {
  readonly #author: ChangeOriginator;
  readonly #lockouts: Lockouts;
  readonly #seen = new Set<string>();

  constructor(
    private readonly core: LockoutDependencies & Pick<Core, 'authentication' | 'enforcer' | 'writer'>,
    private readonly refill: boolean,
  ) {
    const originator = core.authentication.checkFrom(undefined, { via: 'control' });
    this.#author = core.enforcer.authorOf({ originator, circumstances: {}, time: undefined });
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
    for (const address of wanted.attachTo) this.#attach(policy, address, changes, warnings);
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
    const same = isDeepStrictEqual(old, acr) && !refills;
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

  #find(key: string, address: string): Resource {
    const resource = this.core.tree.find(address);
    if (!resource) throw new OperatorError(`${key}: there is no resource ${quote(address)}`);
    return resource;
  }
}
