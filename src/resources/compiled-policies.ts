// A list of rules is compiled when it is written, and its flat form is stored in the same transaction.
import { compilePolicy } from '../policy/compile.js';
import { CompiledRuleSet } from '../policy/flat/rule-set.js';
import type { CseIdentity } from '../protocol/identifiers.js';
import { ResourceType } from '../protocol/resource-types.js';
import { Corruption } from '../store/corruption.js';
import type { ResourceTables } from '../store/resource-tables.js';
import type { Resource } from '../store/resource.js';
import type { Store } from '../store/store.js';
import { prefixed, type Table } from '../store/table.js';
import { BoundedCache, RARELY } from '../util/bounded-cache.js';
import type { Value } from '../util/value.js';
import type { MaintenanceTask } from './maintenance/task.js';
import type { Change } from './resource-writer.js';
import { RULE_LISTS, type RuleListName, StoredRuleSets } from './stored-rule-sets.js';

export { RULE_LISTS, type RuleListName };

const CACHE_BYTES = 1 << 20;
/** Copying and verifying a form of more than this takes over 10 µs, so it is always cached. */
const LARGE_FORM_BYTES = 16 << 10;
/** In `weight`, which few forms ever reach. It holds 4 MB of them, or a larger one alone. */
const LARGE_CACHE_BYTES = 64 << 20;

export type SpentLimits = Table<[policy: number, list: RuleListName, rule: number, context: number], number>;

/** The uses of each limit. They are apart from the policy, so that a use rewrites neither it nor its flat form. */
export function openSpentLimits(store: Store): SpentLimits {
  return store.table('spent');
}

/**
 * The rules of the stored policies in compiled form, and what has been spent of their limits. A form that is missing,
 * outdated or damaged is compiled from its policy at the first use, and stored by the next sweep.
 */
export class CompiledPolicies implements MaintenanceTask {
  /** How many lists have been compiled since the start. */
  compilations = 0;
  readonly uses: SpentLimits;
  readonly #stored: StoredRuleSets;
  /** The busiest small forms, by revision, negated for `pvs`. Each keeps one of Node's pools alive. */
  readonly #small = new BoundedCache<number, CompiledRuleSet>(
    CACHE_BYTES,
    (rules) => Buffer.poolSize + rules.weight,
    { admittedShare: RARELY },
  );
  /** They count in full, or a tenant could make the gateway hold 32 forms of any size. */
  readonly #large = new BoundedCache<number, CompiledRuleSet>(LARGE_CACHE_BYTES, (rules) => rules.weight, {
    maxWeight: Infinity,
  });
  /** The serials of the policies whose forms the sweep is to store. */
  readonly #outdated = new Set<number>();

  constructor(
    private readonly store: Store,
    private readonly records: Pick<ResourceTables, 'resources'>,
    private readonly home: CseIdentity,
    private readonly maxRules: number,
  ) {
    this.uses = openSpentLimits(store);
    this.#stored = new StoredRuleSets(store, home);
  }

  /** Checks rules that are being written. `onChange` stores the result. */
  compile(rules: Value | undefined, list: RuleListName, revision: number): CompiledRuleSet {
    const compiled = this.#compile(rules, list, this.maxRules);
    // The caller unpacks every rule, which the cache need not keep.
    const cache = isLarge(compiled) ? this.#large : this.#small;
    cache.set(keyOf(revision, list), new CompiledRuleSet(compiled.bytes));
    return compiled;
  }

  of(policy: Resource, list: RuleListName): CompiledRuleSet {
    const key = keyOf(policy.revision, list);
    const cached = this.#small.get(key) ?? this.#large.get(key);
    if (cached) return cached;
    const rules = this.#read(policy, list) ?? this.#recompile(policy, list);
    if (isLarge(rules)) this.#large.set(key, rules);
    else this.#small.setIfAdmitted(key, rules);
    return rules;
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

  onChange(change: Change): void {
    const { kind, resource } = change;
    if (resource.type !== ResourceType.accessControlPolicy) return;
    for (const list of RULE_LISTS) {
      const isKept = kind === 'updated' && change.given[list] === undefined;
      if (kind === 'deleted' || kind === 'purged') this.#stored.remove(resource, list);
      else this.#stored.put(resource, list, this.of(isKept ? change.before : resource, list));
      if (kind === 'created') continue;
      const replaced = keyOf((kind === 'updated' ? change.before : resource).revision, list);
      for (const cache of [this.#small, this.#large]) cache.delete(replaced);
      if (isKept) continue;
      // A list that is written again gets its full limits.
      for (const { key } of this.uses.entries(prefixed(resource.serial, list))) this.uses.remove(key);
    }
  }

  isDue(): boolean {
    return this.#outdated.size > 0;
  }

  /** Stores the forms of one policy. */
  step(): void {
    const [serial] = this.#outdated;
    if (serial === undefined) return;
    try {
      const policy = this.records.resources.get(serial);
      if (policy?.type !== ResourceType.accessControlPolicy) return;
      for (const list of RULE_LISTS)
        if (!this.#read(policy, list)) this.#stored.put(policy, list, this.of(policy, list));
    } finally {
      this.#outdated.delete(serial);
    }
  }

  #read(policy: Resource, list: RuleListName): CompiledRuleSet | undefined {
    try {
      return this.#stored.get(policy, list);
    } catch (error) {
      if (!(error instanceof Corruption)) throw error;
      this.store.recordIfCorruption(error);
      return undefined;
    }
  }

  #recompile(policy: Resource, list: RuleListName): CompiledRuleSet {
    // What is stored stays in force even if the limit on rules has been lowered since.
    const rules = this.#compile(policy.attributes[list], list, Infinity);
    this.#outdated.add(policy.serial);
    return rules;
  }

  #compile(rules: Value | undefined, list: RuleListName, maxRules: number): CompiledRuleSet {
    const compiled = compilePolicy(rules, this.home, { label: list, maxRules });
    this.compilations++;
    return compiled;
  }
}

function isLarge({ bytes }: CompiledRuleSet): boolean {
  return bytes.length > LARGE_FORM_BYTES;
}

function keyOf(revision: number, list: RuleListName): number {
  return list === 'pv' ? revision : -revision;
}
