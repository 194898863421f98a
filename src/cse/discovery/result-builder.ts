import { type Request, ResultContent } from '../../protocol/request.js';
import type { Fields, Value } from '../../util/value.js';
import type { Repository } from '../../resources/repository.js';
import { type Resource, estimateBytes } from '../../store/resource.js';
import type { Reply } from '../request-context.js';
import { PARTIAL, type VisibleResource } from '../result-content.js';

const MAX_ANSWER_BYTES = 8 << 20;

/** Builds an answer that lists descendants. Each is formatted as it is found, so that no long step comes at the end. */
export class DiscoveryResultBuilder {
  /** Whether it holds the resources, each inside its parent, and not their addresses. */
  readonly isNested: boolean;
  count = 0;
  /** The `ofst` at which to go on, if there is more. */
  next: number | undefined;
  #bytes = 0;
  readonly #entries: Value[] = [];
  readonly #children: Fields = {};
  readonly #placed = new Map<string, Fields>();
  /** The outermost resource that was added last: its root, and the count before it. */
  #subtree = { root: '', start: 0 };

  constructor(
    private readonly repository: Repository,
    private readonly request: Request,
  ) {
    this.isNested = this.#asksFor(ResultContent.attributesAndChildren, ResultContent.children);
  }

  get isFull(): boolean {
    return this.#bytes > MAX_ANSWER_BYTES;
  }

  add(found: VisibleResource): void {
    this.count++;
    if (this.isNested) this.#nest(found);
    else this.#entries.push(this.#entryOf(found.resource));
  }

  /**
   * Takes out the last subtree if `leftOut` belongs to it (TS-0001 clause 8.1.2). With `keepsOnly`, one that fills the
   * whole answer stays as far as it goes, so that paging gets past it.
   */
  dropIncomplete(leftOut: Resource, keepsOnly: boolean): void {
    const { root, start } = this.#subtree;
    const siblings = this.#children[root];
    if (!Array.isArray(siblings) || !this.#holderOf(leftOut) || (keepsOnly && start === 0)) return;
    siblings.pop();
    if (siblings.length === 0) delete this.#children[root];
    this.count = start;
  }

  reply(target: VisibleResource): Omit<Reply, 'rsc'> {
    return { pc: this.#content(target), ...(this.next !== undefined && { cnst: PARTIAL, cnot: this.next }) };
  }

  #content({ resource, attributes }: VisibleResource): Fields {
    const { shortName: root } = this.repository.typeRegistry.of(resource);
    switch (this.request.resultContent) {
      case ResultContent.attributesAndChildren:
        return { [root]: { ...attributes, ...this.#children } };
      case ResultContent.children:
        return { [root]: this.#children };
      case ResultContent.attributesAndReferences:
        return { [root]: { ...attributes, ch: this.#entries } };
      case ResultContent.references:
        return { 'm2m:rrl': { rrf: this.#entries } };
      default:
        return { 'm2m:uril': this.#entries };
    }
  }

  #entryOf(resource: Resource): Value {
    const address = this.request.unstructured ? resource.id : this.repository.tree.pathOf(resource);
    return this.#asksFor(ResultContent.attributesAndReferences, ResultContent.references)
      ? { nm: resource.name, typ: resource.type, val: address }
      : address;
  }

  /** Puts it inside its nearest ancestor that is listed too. */
  #nest({ resource, attributes }: VisibleResource): void {
    const holder = this.#holderOf(resource) ?? this.#children;
    const { shortName: root } = this.repository.typeRegistry.of(resource);
    if (holder === this.#children) this.#subtree = { root, start: this.count - 1 };
    const siblings = holder[root];
    if (Array.isArray(siblings)) siblings.push(attributes);
    else holder[root] = [attributes];
    this.#placed.set(resource.id, attributes);
    this.#bytes += estimateBytes(attributes);
  }

  #holderOf(resource: Resource): Fields | undefined {
    const ancestor = this.repository.tree.lineageOf(resource).find((each) => this.#placed.has(each.id));
    return ancestor && this.#placed.get(ancestor.id);
  }

  #asksFor(...contents: number[]): boolean {
    return contents.includes(this.request.resultContent);
  }
}
