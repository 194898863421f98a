// The content of a response, by its `rcn` (TS-0004 clause 7.5.2).
import { isDeepStrictEqual } from 'node:util';
import { type Request, ResultContent } from '../protocol/request.js';
import type { Fields } from '../protocol/value.js';
import type { Repository } from '../resources/repository.js';
import type { Resource } from '../store/resource.js';
import type { Reply } from './call.js';
import type { Listed, Listing } from './lister.js';

/** `cnst` */
export const PARTIAL = 1;

export function listsDescendants({ resultContent }: Request): boolean {
  return (
    resultContent >= ResultContent.attributesAndChildren &&
    resultContent !== ResultContent.original &&
    resultContent !== ResultContent.modifiedAttributes
  );
}

/** `known` is what the originator knows already, and `rcn` 9 leaves out. */
export function writtenContent(
  repository: Repository,
  request: Request,
  written: Listed,
  known: () => Fields,
): Fields {
  const { resource, attributes } = written;
  const { root } = repository.catalog.of(resource);
  switch (request.resultContent) {
    case ResultContent.address:
      return { 'm2m:uri': repository.tree.pathOf(resource) };
    case ResultContent.addressAndAttributes:
      return { 'm2m:rce': { uri: repository.tree.pathOf(resource), [root]: attributes } };
    case ResultContent.modifiedAttributes: {
      const old = known();
      return {
        [root]: Object.fromEntries(
          Object.entries(attributes).filter(([name, value]) => !isDeepStrictEqual(old[name], value)),
        ),
      };
    }
    default:
      return { [root]: attributes };
  }
}

export function listingReply(
  repository: Repository,
  request: Request,
  target: Listed,
  { items, next }: Listing,
): Omit<Reply, 'rsc'> {
  return {
    pc: listingContent(repository, request, target, items),
    ...(next !== undefined && { cnst: PARTIAL, cnot: next }),
  };
}

function listingContent(
  repository: Repository,
  request: Request,
  target: Listed,
  items: readonly Listed[],
): Fields {
  const { root } = repository.catalog.of(target.resource);
  const addressOf = (resource: Resource): string =>
    request.unstructured ? resource.id : repository.tree.pathOf(resource);
  const references = (): Fields[] =>
    items.map(({ resource }) => ({ nm: resource.name, typ: resource.type, val: addressOf(resource) }));
  switch (request.resultContent) {
    case ResultContent.attributesAndChildren:
      return { [root]: nest(repository, target.attributes, items) };
    case ResultContent.children:
      return { [root]: nest(repository, {}, items) };
    case ResultContent.attributesAndReferences:
      return { [root]: { ...target.attributes, ch: references() } };
    case ResultContent.references:
      return { 'm2m:rrl': { rrf: references() } };
    default:
      return { 'm2m:uril': items.map(({ resource }) => addressOf(resource)) };
  }
}

/** Puts each item inside its nearest ancestor that is listed too. */
function nest({ tree, catalog }: Repository, top: Fields, items: readonly Listed[]): Fields {
  const placed = new Map<string, Fields>();
  for (const { resource, attributes } of items) {
    const ancestor = tree.lineageOf(resource).find((each) => placed.has(each.id));
    const holder = (ancestor && placed.get(ancestor.id)) ?? top;
    const { root } = catalog.of(resource);
    const siblings = holder[root];
    if (Array.isArray(siblings)) siblings.push(attributes);
    else holder[root] = [attributes];
    placed.set(resource.id, attributes);
  }
  return top;
}
