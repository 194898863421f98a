// Checks the store's invariants. It is synchronous, so it sees one snapshot.
import { cseIdentityOf } from '../../authorization/rule-translation.js';
import { messageOf } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { RULE_LISTS } from '../../resources/compiled-policies.js';
import { EMPTY_STATS, sizeOf } from '../../store/instances.js';
import { ResourceTables } from '../../store/resource-tables.js';
import { BASE_SERIAL, NO_PARENT, type Resource } from '../../store/resource.js';
import type { Store } from '../../store/store.js';
import type { CheckReport } from './check-in-subprocess.js';
import { IndexCheck } from './check-indexes.js';
import { RulesCheck } from './check-rules.js';

const MAX_LISTED_FAULTS = 100;

export function checkStore(store: Store, owner: string): CheckReport {
  return new StoreCheck(store, owner).run();
}

class StoreCheck {
  readonly #report: CheckReport = { resources: 0, instances: 0, faults: [], faultCount: 0 };
  readonly #records: ResourceTables;
  readonly #indexes: IndexCheck;

  constructor(
    private readonly store: Store,
    private readonly owner: string,
  ) {
    this.#records = new ResourceTables(store);
    this.#indexes = new IndexCheck(this.#records.indexes, (fault) => this.#fault(fault));
  }

  run(): CheckReport {
    const tables = this.store.tableNames.map((name) => ({ name, table: this.store.table(name) }));
    for (const { name, table } of tables) {
      // Reading an entry decodes it.
      this.#attempt(`the table ${name}`, () => {
        for (const entries = table.entries(); !entries.next().done;);
      });
    }
    this.#attempt('the tree', () => this.#checkTree());
    return this.#report;
  }

  #checkTree(): void {
    const { resources, trash, instances, counters } = this.#records;
    const base = resources.get(BASE_SERIAL);
    if (base?.type !== ResourceType.cseBase) this.#fault('there is no CSEBase');
    const home = cseIdentityOf(this.owner, base?.name);
    const rules = new RulesCheck(this.store, this.#records, home, (fault) => this.#fault(fault));
    this.#attempt('what is kept beside the policies', () => rules.findStrays());
    const lastSerial = counters.get('serial') ?? 0;
    for (const { key, value: resource } of resources.uncached.entries()) {
      this.#report.resources++;
      if (key > lastSerial) this.#fault(`${resource.id} has a serial that the counter would give again`);
      if (key !== resource.serial) this.#fault(`${resource.id} is stored under another serial than its own`);
      this.#attempt(`what ${resource.id} holds`, () => this.#checkResource(resource, rules));
    }
    for (const {
      key: serial,
      value: { id },
    } of trash.entries()) {
      if (resources.get(serial)) this.#fault(`${id} is in the trash, but has not been deleted`);
      else for (const instance of instances.of({ serial, id })) this.#indexes.expect(instance, false);
    }
    for (const { key: serial } of resources.tallies.entries())
      if (!resources.get(serial)?.tally) this.#fault(`counts are stored for ${serial}, which is no holder`);
    const { rows } = instances;
    for (let row = rows.first(); row; row = rows.first({ start: [row.key[0] + 1] })) {
      if (!this.#isKnown(row.key[0]))
        this.#fault(`instances are stored for the unknown holder ${row.key[0]}`);
    }
    this.#indexes.findStrays(() => this.#everything());
  }

  #checkResource(resource: Resource, rules: RulesCheck): void {
    const { id, serial, parent } = resource;
    const hasParent =
      serial === BASE_SERIAL ? parent === NO_PARENT : parent < serial && this.#isKnown(parent);
    if (!hasParent)
      this.#fault(`${id} is an orphan: its parent ${parent} is neither an older resource nor in the trash`);
    const attached = this.#isAttached(resource);
    this.#indexes.expect(resource, attached);
    if (resource.type === ResourceType.accessControlPolicy) {
      for (const list of RULE_LISTS)
        this.#attempt(`the rules of ${id}`, () => rules.checkList(resource, list));
    }

    const tally = resource.tally ?? EMPTY_STATS;
    const actual = { count: 0, bytes: 0 };
    for (const instance of this.#records.instances.of(resource)) {
      actual.count++;
      actual.bytes += sizeOf(instance);
      this.#indexes.expect(instance, attached);
      if (instance.position < tally.first || instance.position > tally.last)
        this.#fault(
          `${instance.id} lies outside the positions ${tally.first} to ${tally.last} of its holder`,
        );
    }
    this.#report.instances += actual.count;
    if (actual.count !== tally.count || actual.bytes !== tally.bytes) {
      this.#fault(
        `${id} counts ${tally.count} instances of ${tally.bytes} bytes, but holds ${actual.count} of ${actual.bytes}`,
      );
    }
  }

  *#everything(): Generator<Resource> {
    const { resources, trash, instances } = this.#records;
    for (const { value } of resources.uncached.entries()) {
      yield value;
      yield* instances.of(value);
    }
    for (const {
      key: serial,
      value: { id },
    } of trash.entries())
      yield* instances.of({ serial, id });
  }

  #isKnown(serial: number): boolean {
    return (this.#records.resources.get(serial) ?? this.#records.trash.get(serial)) !== undefined;
  }

  /** Unlike `ResourceTables.isAttached`, this terminates even if the parents form a cycle. */
  #isAttached({ serial, parent }: Resource): boolean {
    const parentResource = parent < serial ? this.#records.resources.get(parent) : undefined;
    return parent === NO_PARENT || (parentResource !== undefined && this.#isAttached(parentResource));
  }

  #attempt(what: string, work: () => unknown): void {
    try {
      work();
    } catch (error) {
      this.#fault(`${what} cannot be read: ${messageOf(error)}`);
    }
  }

  #fault(fault: string): void {
    if (this.#report.faultCount++ < MAX_LISTED_FAULTS) this.#report.faults.push(fault);
  }
}
