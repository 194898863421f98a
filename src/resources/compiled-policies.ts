import { type CompiledRuleSet, compilePolicy } from '../policy/compile.js';
import type { CseIdentity } from '../protocol/identifiers.js';
import { ResourceType } from '../protocol/resource-types.js';
import type { Resource } from '../store/resource.js';
import type { Store } from '../store/store.js';
import { prefixed, type Table } from '../store/table.js';
import { BoundedCache } from '../util/bounded-cache.js';
import type { Value } from '../util/value.js';
import type { Change } from './resource-writer.js';

export const RULE_LISTS = ['pv', 'pvs'] as const;
export type RuleListName = (typeof RULE_LISTS)[number];

const CACHE_BYTES = 6.75 * 2 ** 20;
/** A list of more than this takes a good part of a millisecond to compile, so even a full cache takes it. */
const ALWAYS_CACHE_BYTES = 64 << 10;

/** The rules of the stored policies in compiled form, and what has been spent of their limits. */
export class CompiledPolicies {
  /** How many lists have been compiled since the start. */
  compilations = 0;
  /** By revision, negated for `pvs`. */
  readonly #compiled = new BoundedCache<number, CompiledRuleSet>(CACHE_BYTES, (policy) => policy.weight);
  /** The uses of each limit. They are apart from the policy, so that a use neither rewrites nor recompiles it. */
  readonly uses: Table<[policy: number, list: RuleListName, rule: number, context: number], number>;

  constructor(
    private readonly store: Store,
    private readonly home: CseIdentity,
    private readonly maxRules: number,
  ) {
    this.uses = store.table('spent');
  }

  /** Checks rules that are being written, and keeps the result for the requests to come. */
  compile(rules: Value | undefined, list: RuleListName, revision: number): CompiledRuleSet {
    return this.#compile(rules, list, revision, this.maxRules);
  }

  of(policy: Resource, list: RuleListName): CompiledRuleSet {
    // What is stored stays in force even if the limit on rules has been lowered since.
    return (
      this.#compiled.get(keyOf(policy.revision, list)) ??
      this.#compile(policy.attributes[list], list, policy.revision, Infinity)
    );
  }

  spent(policy: Resource, list: RuleListName, rule: number, context: number): number {
    return this.uses.get([policy.serial, list, rule, context]) ?? 0;
  }

  spend(policy: Resource, list: RuleListName, rule: number, context: number): void {
    this.uses.put([policy.serial, list, rule, context], this.spent(policy, list, rule, context) + 1);
  }

  hasSpent(policy: Resource, list: RuleListName): boolean {
    return this.uses.first(prefixed(policy.serial, list)) !== undefined;
  }

  /** Drops the compiled form of a replaced or deleted policy. A list that is written again gets its full limits. */
  onChange(change: Change): void {
    const { kind, resource } = change;
    if (resource.type !== ResourceType.accessControlPolicy || kind === 'created') return;
    const { revision } = kind === 'updated' ? change.before : resource;
    for (const list of RULE_LISTS) {
      this.store.afterWrite((committed) => committed && this.#compiled.delete(keyOf(revision, list)));
      if (kind === 'updated' && change.given[list] === undefined) continue;
      for (const { key } of this.uses.entries(prefixed(resource.serial, list))) this.uses.remove(key);
    }
  }

  #compile(
    rules: Value | undefined,
    list: RuleListName,
    revision: number,
    maxRules: number,
  ): CompiledRuleSet {
    const compiled = compilePolicy(rules, this.home, { label: list, maxRules });
    this.compilations++;
    if (compiled.weight > ALWAYS_CACHE_BYTES) this.#compiled.set(keyOf(revision, list), compiled);
    else this.#compiled.setIfAdmitted(keyOf(revision, list), compiled);
    return compiled;
  }
}

function keyOf(revision: number, list: RuleListName): number {
  return list === 'pv' ? revision : -revision;
}
