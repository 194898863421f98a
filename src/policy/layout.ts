// Which policies of a file govern which address, as far as the file alone can tell.
import { type CseIdentity, ownId } from '../protocol/identifiers.js';
import type { Value } from '../util/value.js';
import { append } from '../util/arrays.js';
import { BELOW, parentOf, readResourceAddress, readResourcePattern } from './resource-patterns.js';

/** A policy with its rules in short form, and what it is attached to. */
export type DeclaredPolicy = {
  path: string;
  pv: Value[];
  /** Absent for the admin alone. */
  pvs?: Value[];
  /** An address that ends in `/*` makes it a site policy for all that is below. */
  attachTo: string[];
};

export interface GoverningPolicies {
  readonly linked: readonly DeclaredPolicy[];
  /** Those attached to a subtree that holds it. */
  readonly site: readonly DeclaredPolicy[];
  /** If none is attached there, those of the nearest ancestor that has any. */
  readonly inherited: readonly DeclaredPolicy[];
}

/** All its addresses are in absolute form. */
export class PolicyLayout {
  readonly byPath: ReadonlyMap<string, DeclaredPolicy>;
  readonly #attached = new Map<string, DeclaredPolicy[]>();
  readonly #base: string;

  constructor(policies: readonly DeclaredPolicy[], home: CseIdentity) {
    this.#base = `${ownId(home)}/${home.name}`;
    this.byPath = new Map(policies.map((policy) => [readResourceAddress(policy.path, home), policy]));
    for (const policy of policies)
      for (const address of policy.attachTo)
        append(this.#attached, readResourcePattern(address, home), policy);
  }

  get addresses(): string[] {
    return [...this.#attached.keys()];
  }

  /** `address` may end in `/*`, for a resource below it that has no attachment. */
  governing(address: string): GoverningPolicies {
    const isSubtree = address.endsWith(BELOW);
    const linked = isSubtree ? undefined : this.#attached.get(address);
    const site: DeclaredPolicy[] = [];
    let inherited: DeclaredPolicy[] | undefined;
    for (let above = parentOf(address); above !== ''; above = parentOf(above)) {
      site.push(...(this.#attached.get(above + BELOW) ?? []));
      if (!linked && !isSubtree && above !== this.#base) inherited ??= this.#attached.get(above);
    }
    return { linked: [...new Set(linked)], site: [...new Set(site)], inherited: inherited ?? [] };
  }
}
