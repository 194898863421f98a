// Other spellings of `to`.
import { unescape } from 'node:querystring';
import { badRequest } from '../protocol/errors.js';
import { Operation, type RequestPrimitive } from '../protocol/primitive.js';
import { addressOfPath, applyQuery, type QueryPair } from '../protocol/uri.js';
import type { Repository } from '../resources/repository.js';
import { isDeepStrictEqual } from 'node:util';
import { type Fields, isFields } from '../util/value.js';

export interface AddressContext extends Pick<Repository, 'tree' | 'typeRegistry'> {
  /** Whether the CSE with this absolute ID is the upstream, or is registered below this one. */
  readonly knowsCse: (id: string) => boolean;
}

const MAY_DIFFER = /^[/~_]|[?#]|\/(latest|oldest)?$/;
const PARTS = /^([^?#]*)(?:\?([^#]*))?(#.*)?$/s;
const LONG_ALIAS = /^(.+)\/(latest|oldest)$/;

export function withStandardAddress(request: RequestPrimitive, context: AddressContext): RequestPrimitive {
  const { to, op } = request;
  if (typeof to !== 'string' || !MAY_DIFFER.test(to)) return request;
  const [, written = '', query, fragment = ''] = PARTS.exec(to) ?? [];
  let path = withoutLeadingSlash(written, context);
  // Not for an Update or a Delete: a name left empty by mistake would change or delete the parent.
  if (op === Operation.retrieve || op === Operation.create) path = path.replace(/(?<=[^/])\/$/, '');
  const changed = { ...request, to: withShortAlias(path, context) + fragment };
  return query ? merge(changed, parametersIn(query)) : changed;
}

/** Mobius's clients write `/gateway/pump`, and OM2M's the path of a URL, `/~/mn-1/gateway/pump`. */
function withoutLeadingSlash(path: string, { tree: { home }, knowsCse }: AddressContext): string {
  const segments = path.replace(/^\//, '').split('/');
  const [first = ''] = segments;
  if (first === '~' || first === '_') return addressOfPath(segments);
  const namesBase = first === '-' || first === home.name;
  const namesCse = (): boolean => `/${first}` === home.id || knowsCse(`${home.spId}/${first}`);
  return namesBase && !namesCse() ? segments.join('/') : path;
}

/** `latest` and `oldest` are `la` and `ol`, unless a child has that name. */
function withShortAlias(path: string, { tree, typeRegistry }: AddressContext): string {
  const [, parent, name = ''] = LONG_ALIAS.exec(path) ?? [];
  const holder = parent === undefined ? undefined : tree.find(parent);
  if (!holder || typeRegistry.of(holder).instanceType === undefined || tree.child(holder, name)) return path;
  return `${parent}/${name.slice(0, 2)}`;
}

function parametersIn(query: string): Fields {
  const pairs = query.split('&').filter((pair) => pair !== '');
  const parameters: Fields = {};
  applyQuery(
    parameters,
    pairs.map((pair): QueryPair => {
      const [name = '', ...value] = pair.split('=');
      return [unescape(name), unescape(value.join('='))];
    }),
  );
  return parameters;
}

function merge(given: Fields, added: Fields): Fields {
  const merged = { ...given };
  for (const [name, value] of Object.entries(added)) {
    const earlier = given[name] ?? value;
    if (isFields(earlier) && isFields(value)) merged[name] = merge(earlier, value);
    else if (isDeepStrictEqual(earlier, value)) merged[name] = value;
    else throw badRequest(`the request gives ${name} twice`);
  }
  return merged;
}
