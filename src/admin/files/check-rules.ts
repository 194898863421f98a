// Checks what is stored beside the policies: their flat forms, and the uses of their limits.
import { compilePolicy } from '../../policy/compile.js';
import type { CseIdentity } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { openSpentLimits, type SpentLimits } from '../../resources/compiled-policies.js';
import { RULE_SETS_TABLE, type RuleListName, StoredRuleSets } from '../../resources/stored-rule-sets.js';
import type { ResourceTables } from '../../store/resource-tables.js';
import type { Resource } from '../../store/resource.js';
import type { Store } from '../../store/store.js';
import { prefixed } from '../../store/table.js';

export class RulesCheck {
  readonly #uses: SpentLimits;
  /** Undefined in a store that only an earlier version has written. */
  readonly #forms: StoredRuleSets | undefined;

  constructor(
    store: Store,
    private readonly records: ResourceTables,
    private readonly home: CseIdentity,
    private readonly fault: (fault: string) => void,
  ) {
    this.#uses = openSpentLimits(store);
    if (store.tableNames.includes(RULE_SETS_TABLE)) this.#forms = new StoredRuleSets(store, home);
  }

  /** Throws if the rules are invalid. A missing or outdated form is no fault, since it is never used. */
  checkList(policy: Resource, list: RuleListName): void {
    const compiled = compilePolicy(policy.attributes[list], this.home, { label: list });
    for (const { key, value: spent } of this.#uses.entries(prefixed(policy.serial, list))) {
      const [, , rule, context] = key;
      const limit = compiled.rules[rule]?.contexts[context]?.limit;
      const where = `${policy.id}, ${list}, rule ${rule + 1}`;
      if (limit === undefined) this.fault(`uses are counted for ${where}, which has no such limit`);
      else if (!(spent >= 1 && spent <= limit))
        this.fault(`${where} has spent ${spent} of a limit of ${limit}`);
    }
    if (this.#forms?.get(policy, list)?.bytes.equals(compiled.bytes) === false)
      this.fault(`the compiled form of ${policy.id}, ${list}, differs from its rules`);
  }

  findStrays(): void {
    for (const { key } of this.#uses.entries()) {
      const [serial, list, rule] = key;
      if (this.#isPolicy(serial)) continue;
      const where = `the missing policy ${serial}, ${list}, rule ${rule + 1}`;
      this.fault(`uses are counted for ${where}, which has no such limit`);
    }
    for (const { key } of this.#forms?.rows.entries() ?? []) {
      const [serial, list] = key;
      if (!this.#isPolicy(serial))
        this.fault(`a compiled form is kept for the missing policy ${serial}, ${list}`);
    }
  }

  #isPolicy(serial: number): boolean {
    return this.records.resources.get(serial)?.type === ResourceType.accessControlPolicy;
  }
}
