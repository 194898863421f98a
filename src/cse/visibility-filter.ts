import type { Caller } from '../authorization/types.js';
import type { Fields } from '../util/value.js';
import { restrict } from '../resources/type-registry.js';
import type { FilterSubject } from '../resources/filter.js';
import type { Resource } from '../store/resource.js';
import type { AuthorizedTarget, AccessEnforcer } from './access-enforcer.js';

/** A condition on children looks at this many of a container's newest instances. */
const INSTANCES_EXAMINED = 1000;
/** What a discovery filter may test without RETRIEVE: names, types, labels, times and sizes. */
const DISCOVERABLE = ['rn', 'ri', 'pi', 'ty', 'cnd', 'mgd', 'lbl', 'ct', 'lt', 'et', 'cs', 'cbs', 'cni'];

/** What one authorized request may see at and below its target. It consumes no further limit. */
export class VisibilityFilter {
  readonly #caller: Caller;
  readonly #target: Resource;

  constructor(
    private readonly enforcer: AccessEnforcer,
    caller: Caller,
    { target, permit }: AuthorizedTarget,
    private readonly operation: 'discover' | 'retrieve',
  ) {
    this.#caller = { ...caller, limits: { consumed: permit.counters } };
    this.#target = target.resource;
  }

  /** Undefined if the originator may not know of it. */
  attributesOf(resource: Resource): Fields | undefined {
    const { authorizer, repository } = this.enforcer;
    const permit = authorizer.decide(this.#caller, { operation: this.operation, resource });
    if (!permit) return undefined;
    const retrievalDisabled = this.enforcer.isRetrievalDisabled(resource);
    const shown = repository.typeRegistry.attributesOf(resource);
    if (this.operation === 'retrieve') return retrievalDisabled ? undefined : restrict(shown, permit.visible);
    const visible = retrievalDisabled
      ? new Set<string>()
      : authorizer.visibleAttributes(permit, this.#caller, resource, DISCOVERABLE);
    // Discovery always reveals these three.
    return { ...restrict(shown, visible), rn: resource.name, ri: resource.id, ty: resource.type };
  }

  /** Whether the target's own rules let a descendant of this kind be listed (`pchr`). */
  mayList(child: Resource, operation: 'discover' | 'retrieve' | 'delete'): boolean {
    return (
      this.enforcer.authorizer.decide(this.#caller, { operation, resource: this.#target, child }) !==
      undefined
    );
  }

  viewOf(resource: Resource, attributes: Fields): FilterSubject {
    return {
      attributes,
      parent: () => {
        const parent = this.enforcer.repository.tree.parentOf(resource);
        return parent && this.attributesOf(parent);
      },
      children: () => this.#children(resource),
    };
  }

  *#children(parent: Resource): Generator<Fields> {
    const { tree } = this.enforcer.repository;
    for (const child of tree.childrenWithGaps(parent)) yield (child && this.attributesOf(child)) ?? {};
    let left = INSTANCES_EXAMINED;
    for (const instance of tree.newestInstances(parent)) {
      yield this.attributesOf(instance) ?? {};
      if (--left === 0) return;
    }
  }
}
