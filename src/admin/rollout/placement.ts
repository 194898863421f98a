// What a fleet's policy file does on a gateway beyond `policy apply`. No operator is there to read a preview, so a
// change that would give a local originator more than the file says is not made, or is reported.
import { isDeepStrictEqual } from 'node:util';
import type { Core } from '../../cse/core.js';
import { BELOW } from '../../policy/resource-patterns.js';
import { ALL_OPERATIONS } from '../../policy/types.js';
import { ownId, spRelativeId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { NEVER } from '../../protocol/time.js';
import { RULE_LISTS } from '../../resources/compiled-policies.js';
import type { ChangeOriginator } from '../../resources/resource-type.js';
import type { RecordedOwners, Resource } from '../../store/resource.js';
import { asStrings, type Fields } from '../../util/value.js';
import { adminAuthorOf } from '../policies/apply.js';
import type { WantedPolicy } from '../policies/file.js';
import { SERVER_LISTS } from '../policies/lockouts.js';

/** A policy of the file, and the resources that the file links it to. All are resource IDs. */
export type PlacedPolicy = {
  readonly id: string;
  readonly linkedFrom: string[];
  /** Those of `linkedFrom` that had the link before a file asked for it. */
  readonly localLinks?: string[];
  /** The policy was there before a file named it, so resources that no file lists may link to it. */
  readonly wasLocal?: boolean;
};

/** Serves one write: call `prepare`, apply the policies, then call `finish`. */
export class PolicyPlacement {
  readonly warnings: string[] = [];
  readonly #earlier: ReadonlyMap<string, PlacedPolicy>;
  readonly #author: ChangeOriginator;
  /** The owner of each path that the earlier file's rules name. */
  readonly #owners = new Map<string, string>();
  /** By the ID of each policy that exists already. */
  readonly #local = new Map<string, Pick<PlacedPolicy, 'localLinks' | 'wasLocal'>>();
  #emptyPolicy: Resource | undefined;

  constructor(
    private readonly core: Core,
    private readonly policies: readonly WantedPolicy[],
    earlier: readonly PlacedPolicy[],
  ) {
    this.#earlier = new Map(earlier.map((placed) => [placed.id, placed]));
    this.#author = adminAuthorOf(core);
  }

  prepare(): void {
    for (const id of this.#earlier.keys()) {
      const owners = this.core.tree.byId(id)?.notes?.owners;
      for (const [path, owner] of RULE_LISTS.flatMap((list) => owners?.[list] ?? []))
        this.#owners.set(path, owner);
    }
    for (const wanted of this.policies) {
      const policy = namesakeOf(this.core, wanted);
      if (policy?.type === ResourceType.accessControlPolicy) this.#takeOver(policy, wanted);
    }
  }

  finish(): PlacedPolicy[] {
    const placed = this.policies.flatMap((wanted) => {
      const policy = namesakeOf(this.core, wanted);
      if (!policy) return [];
      this.#keepOwners(policy);
      const linkedFrom = this.#targetsOf(wanted).map(({ id }) => id);
      return { id: policy.id, linkedFrom, ...this.#local.get(policy.id) };
    });
    const present = new Map(placed.map(({ id, linkedFrom }) => [id, new Set(linkedFrom)]));
    for (const each of this.#earlier.values()) this.#withdraw(each, present.get(each.id));
    return placed;
  }

  /** Whoever set an expiry or a server on the policy could otherwise end it, or have others decide beside it. */
  #takeOver(policy: Resource, wanted: WantedPolicy): void {
    const { tree, writer, home } = this.core;
    const earlier = this.#earlier.get(policy.id);
    const added = new Set(earlier?.linkedFrom);
    for (const id of earlier?.localLinks ?? []) added.delete(id);
    const localLinks = this.#targetsOf(wanted)
      .filter(({ id, attributes }) => !added.has(id) && asStrings(attributes.acpi).includes(policy.id))
      .map(({ id }) => id);
    this.#local.set(policy.id, { localLinks, wasLocal: !earlier || earlier.wasLocal === true });
    if (!earlier) {
      const creator = spRelativeId(policy.creator, home);
      this.warnings.push(`${tree.pathOf(policy)}: it replaces the rules of a policy that ${creator} made`);
    }
    const leftovers = SERVER_LISTS.filter((name) => policy.attributes[name]);
    if (policy.expires < NEVER) leftovers.push('et');
    if (leftovers.length > 0)
      writer.update(policy, Object.fromEntries(leftovers.map((name) => [name, null])), this.#author);
  }

  /** Writing rules records who owns their paths now. That would let in whoever has taken a group's name since. */
  #keepOwners(written: Resource): void {
    const { tree, records, rules, authorizer, home } = this.core;
    const owners = { ...written.notes?.owners };
    const where = tree.pathOf(written);
    for (const list of RULE_LISTS) {
      owners[list] &&= owners[list].map(([path, owner]): RecordedOwners[number] => {
        if (!this.#owners.has(path) && owner !== ownId(home))
          this.warnings.push(`${where}: it trusts ${path}, which ${spRelativeId(owner, home)} controls`);
        return [path, this.#owners.get(path) ?? owner];
      });
    }
    if (isDeepStrictEqual(owners, { ...written.notes?.owners })) return;
    const policy = { ...written, notes: { ...written.notes, owners } };
    records.save(policy, written);
    for (const list of RULE_LISTS) {
      for (const lapse of authorizer.references.lapsesIn({ policy, list, rules: rules.of(policy, list) }))
        this.warnings.push(`${where}: ${lapse}`);
    }
  }

  /**
   * `kept` are the links that the new file has for this policy, if it has the policy. A resource that had a policy
   * before the fleet's came is never left with none, which would give it to its creator.
   */
  #withdraw(
    { id, linkedFrom, localLinks = [], wasLocal }: PlacedPolicy,
    kept: ReadonlySet<string> | undefined,
  ): void {
    const { tree, writer, authorizer } = this.core;
    const local = new Set(localLinks);
    for (const linking of linkedFrom) {
      if (kept ? !kept.has(linking) : !local.has(linking)) this.#unlink(linking, id, local.has(linking));
    }
    const policy = kept ? undefined : tree.byId(id);
    if (!policy) return;
    authorizer.resolver.site.attach(policy, []);
    if (wasLocal || local.size > 0) writer.update(policy, this.#noRules(), this.#author);
    else writer.remove(policy, this.#author);
  }

  #unlink(resourceId: string, policyId: string, isLocal: boolean): void {
    const { tree, writer } = this.core;
    const resource = tree.byId(resourceId);
    const links = asStrings(resource?.attributes.acpi);
    const rest = links.filter((link) => link !== policyId);
    if (!resource || rest.length === links.length) return;
    if (rest.length === 0 && isLocal) rest.push(this.#emptyPolicyId());
    else if (rest.length === 0)
      this.warnings.push(`${tree.pathOf(resource)}: its parent's policies or its creator govern it again`);
    writer.update(resource, { acpi: rest.length > 0 ? rest : null }, this.#author);
  }

  #emptyPolicyId(): string {
    const { tree, writer, typeRegistry } = this.core;
    const definition = typeRegistry.get(ResourceType.accessControlPolicy);
    this.#emptyPolicy ??= writer.create(tree.base, { definition, given: this.#noRules() }, this.#author);
    return this.#emptyPolicy.id;
  }

  #noRules(): Fields {
    return { pv: { acr: [] }, pvs: { acr: [{ acor: [this.#author.from], acop: ALL_OPERATIONS }] } };
  }

  #targetsOf({ attachTo }: WantedPolicy): Resource[] {
    return attachTo.flatMap((address) =>
      address.endsWith(BELOW) ? [] : (this.core.tree.find(address) ?? []),
    );
  }
}

/** The resource, of any type, that has the policy's path. */
export function namesakeOf(
  { tree }: Pick<Core, 'tree'>,
  { parent, name }: WantedPolicy,
): Resource | undefined {
  const above = parent === undefined ? tree.base : tree.find(parent);
  return above && tree.child(above, name);
}
