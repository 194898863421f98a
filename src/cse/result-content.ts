// The content of a response, by its `rcn` (TS-0004 clause 7.5.2).
import { isDeepStrictEqual } from 'node:util';
import { type Request, ResultContent } from '../protocol/request.js';
import type { Fields } from '../util/value.js';
import type { Repository } from '../resources/repository.js';
import type { Resource } from '../store/resource.js';

/** A resource, with as much of it as the originator may see. */
export interface VisibleResource {
  readonly resource: Resource;
  readonly attributes: Fields;
}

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
  written: VisibleResource,
  known: () => Fields,
): Fields {
  const { resource, attributes } = written;
  const { shortName: root } = repository.typeRegistry.of(resource);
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
