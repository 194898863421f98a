// Which rules apply to a request.
import { absoluteId } from '../protocol/identifiers.js';
import { ResourceType } from '../protocol/resource-types.js';
import { textOf, textsOf } from '../protocol/value.js';
import type { Repository } from '../resources/repository.js';
import type { RuleListName } from '../resources/rule-lists.js';
import type { Resource } from '../store/resource.js';
import type { Access, Source } from './access.js';

export type Governance =
  /** Registering is governed by the settings. */
  | { readonly by: 'registration' }
  /** What registered entities may do at a CSEBase that has no `acpi`. */
  | { readonly by: 'base' }
  /** The default policy: `owner` alone, who created or keeps `holder`. */
  | {
      readonly by: 'owner';
      readonly holder: Resource;
      readonly owner: string;
      readonly skipped: readonly string[];
    }
  /** `holder` is the target, or the ancestor whose policies it has. */
  | {
      readonly by: 'policies';
      readonly holder: Resource;
      readonly sources: readonly Source[];
      readonly skipped: readonly string[];
    };

export class Governor {
  constructor(
    private readonly repository: Repository,
    private readonly containersInherit: boolean,
  ) {}

  governanceOf({ resource, operation, child, concerns }: Access): Governance {
    if (concerns === 'links') return this.#linked(resource, resource, 'acpi', 'pvs');
    if (concerns === 'members' && resource.attributes.macp)
      return this.#linked(resource, resource, 'macp', 'pv');
    if (resource.type === ResourceType.cseBase) {
      const registers = child?.type === ResourceType.ae || child?.type === ResourceType.remoteCse;
      if (operation === 'create' && registers) return { by: 'registration' };
      if (!resource.attributes.acpi) return { by: 'base' };
    }
    return this.#ordinary(resource);
  }

  #ordinary(resource: Resource): Governance {
    const { tree, catalog, rules } = this.repository;
    if (resource.type === ResourceType.accessControlPolicy) {
      const source: Source = { policy: resource, list: 'pvs', rules: rules.of(resource, 'pvs') };
      return { by: 'policies', holder: resource, sources: [source], skipped: [] };
    }
    const parent = tree.parentOf(resource);
    if (parent && !catalog.of(resource).attributes.acpi) return this.#ordinary(parent);
    const inherits = this.containersInherit && resource.type === ResourceType.container;
    return this.#linked(resource, (inherits && this.#nearestLinked(resource)) || resource, 'acpi', 'pv');
  }

  /** Up the tree, but never as far as the CSEBase. */
  #nearestLinked(resource: Resource | undefined): Resource | undefined {
    if (!resource || resource.type === ResourceType.cseBase) return undefined;
    return resource.attributes.acpi ? resource : this.#nearestLinked(this.repository.tree.parentOf(resource));
  }

  #linked(resource: Resource, holder: Resource, attribute: 'acpi' | 'macp', list: RuleListName): Governance {
    const { tree, rules } = this.repository;
    const sources: Source[] = [];
    const skipped: string[] = [];
    for (const link of textsOf(holder.attributes[attribute])) {
      const policy = tree.byId(link);
      if (policy?.type === ResourceType.accessControlPolicy)
        sources.push({ policy, list, rules: rules.of(policy, list) });
      else skipped.push(link);
    }
    if (sources.length > 0) return { by: 'policies', holder, sources, skipped };
    const custodian = textOf(resource.attributes.cstn);
    const owner =
      custodian === undefined ? resource.creator : (absoluteId(custodian, tree.home) ?? custodian);
    return { by: 'owner', holder: resource, owner, skipped };
  }
}
