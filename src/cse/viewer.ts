import type { Caller } from '../authorization/access.js';
import type { Fields } from '../protocol/value.js';
import { restrict } from '../resources/catalog.js';
import type { View } from '../resources/filter.js';
import type { Resource } from '../store/resource.js';
import type { Admission, Gate } from './gate.js';

/** A condition on children looks at this many of a holder's newest instances. */
const INSTANCES_EXAMINED = 1000;

/** What one admitted request may see at and below its target, at no further cost to any limit. */
export class Viewer {
  readonly #caller: Caller;
  readonly #target: Resource;

  constructor(
    private readonly gate: Gate,
    caller: Caller,
    { target, permit }: Admission,
    private readonly operation: 'discover' | 'retrieve',
  ) {
    this.#caller = { ...caller, paid: permit.counters };
    this.#target = target.resource;
  }

  /** Undefined if the originator may not know of it. */
  attributesOf(resource: Resource): Fields | undefined {
    const { authorizer, repository } = this.gate;
    const permit = authorizer.decide(this.#caller, { operation: this.operation, resource });
    if (!permit) return undefined;
    const sealed = this.gate.isSealed(resource);
    const shown = repository.catalog.show(resource);
    if (this.operation === 'retrieve') return sealed ? undefined : restrict(shown, permit.visible);
    const visible = sealed ? new Set<string>() : authorizer.visibleWith(permit, this.#caller, resource);
    // Discovery tells these three in any case.
    return { ...restrict(shown, visible), rn: resource.name, ri: resource.id, ty: resource.type };
  }

  /** Whether the target's own rules let a descendant of this kind be listed (`pchr`). */
  mayList(child: Resource, operation: 'discover' | 'retrieve' | 'delete'): boolean {
    return (
      this.gate.authorizer.decide(this.#caller, { operation, resource: this.#target, child }) !== undefined
    );
  }

  viewOf(resource: Resource, attributes: Fields): View {
    return {
      attributes,
      parent: () => {
        const parent = this.gate.repository.tree.parentOf(resource);
        return parent && this.attributesOf(parent);
      },
      children: () => this.#children(resource),
    };
  }

  *#children(parent: Resource): Generator<Fields> {
    const { tree } = this.gate.repository;
    for (const child of tree.children(parent)) yield this.attributesOf(child) ?? {};
    let left = INSTANCES_EXAMINED;
    for (const instance of tree.newestInstances(parent)) {
      yield this.attributesOf(instance) ?? {};
      if (--left === 0) return;
    }
  }
}
