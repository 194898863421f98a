// The resources that a setting names by their addresses, such as `upstream.replicate`.
import { BELOW } from '../policy/resource-patterns.js';
import { readAddress } from '../protocol/address.js';
import type { Resource } from '../store/resource.js';
import type { Tree } from '../store/tree.js';

/** A resource that may not be in the tree yet. */
export interface Placed {
  readonly parent: Resource | undefined;
  readonly id: string;
  readonly name: string;
}

export class Subtrees {
  /** Each is an ID or the CSEBase's name, then names, with `/*` at the end for what lies below. */
  readonly #patterns: ReadonlySet<string>;

  constructor(
    private readonly tree: Tree,
    addresses: readonly string[],
  ) {
    const patterns = addresses.flatMap((text) => {
      const below = text.endsWith(BELOW) ? BELOW : '';
      const address = readAddress(text.slice(0, text.length - below.length), tree.home);
      return address?.local ? address.segments.join('/') + below : [];
    });
    this.#patterns = new Set(patterns);
  }

  covers({ parent, id, name }: Placed): boolean {
    if (this.#patterns.size === 0 || !parent) return false;
    const lineage = [{ id, name }, ...this.tree.lineageOf(parent)].reverse();
    // Each address of the resource reached so far: by path, and from the ID of each of its ancestors.
    let addresses: string[] = [];
    for (const step of lineage) {
      if (addresses.some((address) => this.#patterns.has(address + BELOW))) return true;
      addresses = [
        step.id,
        ...(addresses.length === 0 ? [step.name] : addresses.map((above) => `${above}/${step.name}`)),
      ];
    }
    return addresses.some((address) => this.#patterns.has(address));
  }

  /** The resources that the patterns cover now, each after its parent. */
  *resources(): Generator<Resource> {
    const { tree } = this;
    for (const pattern of this.#patterns) {
      const root = tree.find(pattern.endsWith(BELOW) ? pattern.slice(0, -BELOW.length) : pattern);
      if (root) yield* pattern.endsWith(BELOW) ? descendantsOf(root, tree) : [root];
    }
  }
}

function* descendantsOf(parent: Resource, tree: Tree): Generator<Resource> {
  for (const child of tree.children(parent)) {
    yield child;
    yield* descendantsOf(child, tree);
  }
}
