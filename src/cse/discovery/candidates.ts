// The candidates of a listing, from an index where one fits the filter.
import { badRequest } from '../../protocol/errors.js';
import { isInstanceType, ResourceType } from '../../protocol/resource-types.js';
import { asStrings } from '../../util/value.js';
import type { Filter } from '../../resources/filter.js';
import type { Repository } from '../../resources/repository.js';
import { isInstance, type Resource } from '../../store/resource.js';
import type { SearchScope } from '../../store/subtree-keys.js';
import type { Tree } from '../../store/tree.js';

/** Yields undefined for a step that found nothing, so that the caller can pause. */
export type Candidates = Generator<Resource | undefined>;

const INACTIVE = 2;
const HOLDER_TYPES = new Set<number>([ResourceType.container, ResourceType.timeSeries]);

/** Each parent before its children. */
export function* walk(tree: Tree, parent: Resource, filter: Filter, level = 1): Candidates {
  if (filter.newestFirst) {
    yield* newest(tree, parent);
    return;
  }
  for (const child of tree.childrenWithGaps(parent)) {
    const isListed = child !== undefined && !isInactive(child);
    yield isListed ? child : undefined;
    if (isListed && level < filter.levels) yield* walk(tree, child, filter, level + 1);
  }
  if (filter.types?.some(isInstanceType) ?? true) yield* tree.instances(parent);
}

/** In an order that stays the same while the tree does. */
export function search(repository: Repository, root: Resource, filter: Filter): Candidates {
  const { tree } = repository;
  if (filter.newestFirst) return newest(tree, root);
  const { labels, types, levels } = filter;
  if (isInstance(root) || !(labels ?? types)) return walk(tree, root, filter);
  const found = labels
    ? labelled(tree, labels, tree.scopeBelow(root, levels, types?.some(isInstanceType)))
    : typed(repository, types ?? [], root, levels);
  return within(tree, root, levels, found);
}

function newest(tree: Tree, holder: Resource): Candidates {
  if (holder.tally || HOLDER_TYPES.has(holder.type)) return tree.newestInstances(holder);
  throw badRequest('la goes with a container or a time series');
}

function* labelled(tree: Tree, labels: readonly string[], scope: SearchScope): Candidates {
  const done = new Set<string>();
  for (const label of new Set(labels)) {
    for (const resource of tree.labelled(label, scope)) {
      yield asStrings(resource?.attributes.lbl).some((each) => done.has(each)) ? undefined : resource;
    }
    done.add(label);
  }
}

function* typed(
  { tree, typeRegistry }: Repository,
  types: readonly number[],
  root: Resource,
  levels: number,
): Candidates {
  for (const type of typeRegistry.types) {
    const holds =
      type === ResourceType.flexContainer
        ? ResourceType.flexContainerInstance
        : typeRegistry.get(type).instanceType;
    if (types.includes(type) && !isInstanceType(type))
      yield* levels === 1
        ? tree.childrenWithGaps(root, type)
        : tree.ofType(type, tree.scopeBelow(root, levels));
    if (holds === undefined || !types.includes(holds)) continue;
    for (const holder of tree.ofType(type, tree.scopeBelow(root, levels - 1))) {
      yield undefined;
      if (holder) yield* tree.instances(holder);
    }
  }
}

function* within(tree: Tree, root: Resource, levels: number, candidates: Candidates): Candidates {
  for (const resource of candidates) {
    const lineage = resource ? tree.lineageOf(resource) : [];
    const level = lineage.findIndex((each) => each.id === root.id);
    yield level >= 1 && level <= levels && !lineage.slice(0, level).some(isInactive) ? resource : undefined;
  }
}

/** TS-0004 clause 7.3.3.14 */
function isInactive(resource: Resource): boolean {
  return resource.type === ResourceType.ae && resource.attributes.regs === INACTIVE;
}
