import { type Address, readAddress } from '../protocol/address.js';
import { Status } from '../protocol/status.js';
import { parseInstanceId } from '../store/instances.js';
import { NO_SERIAL, type Resource } from '../store/resource.js';
import type { Tree } from '../store/tree.js';
import { RequestError } from '../util/request-error.js';
import { quote } from '../util/value.js';
import type { ResourceTypeRegistry } from './type-registry.js';

/** Where an address leads. */
export interface Target {
  readonly resource: Resource;
  /** A virtual child of `resource` such as `fopt`, then what the address has after it. */
  readonly virtual?: readonly [name: string, ...rest: string[]];
  /** `la` or `ol`, if the address ends in one. */
  readonly alias?: string;
  /** No instance is there. `resource` stands in for one, so that a stranger gets the same refusal either way. */
  readonly placeholder?: true;
}

export function findTarget(
  address: Address,
  tree: Tree,
  typeRegistry: ResourceTypeRegistry,
): Target | undefined {
  const { segments } = address;
  let resource = tree.startOf(address);
  if (!resource && address.local && segments.length === 1)
    return missingInstance(segments[0] ?? '', tree, typeRegistry);
  for (let at = 1, name; resource && (name = segments[at]) !== undefined; at++) {
    const { instanceType, virtual } = typeRegistry.of(resource);
    if (virtual?.includes(name)) return { resource, virtual: [name, ...segments.slice(at + 1)] };
    if (instanceType !== undefined && (name === 'la' || name === 'ol')) {
      if (at < segments.length - 1) return undefined;
      const instance = name === 'la' ? tree.latest(resource) : tree.oldest(resource);
      return instance
        ? { resource: instance, alias: name }
        : {
            resource: placeholderInstance(resource, instanceType, `${resource.id}/${name}`, name),
            alias: name,
            placeholder: true,
          };
    }
    const child: Resource | undefined = tree.child(resource, name);
    if (!child && at === segments.length - 1 && parseInstanceId(name)?.parentId === resource.id)
      return missingInstance(name, tree, typeRegistry);
    resource = child;
  }
  return resource && { resource };
}

/** The stored resource, or `la` or `ol`, that an address names. Undefined if it is malformed. */
export function findStored(text: string, tree: Tree, typeRegistry: ResourceTypeRegistry): Target | undefined {
  const address = readAddress(text, tree.home);
  const target = address && findTarget(address, tree, typeRegistry);
  return target?.virtual ? undefined : target;
}

export function notFound(address: Address): RequestError {
  return new RequestError(Status.notFound, `there is no resource ${quote(address.segments.join('/'))}`);
}

/** Instance IDs count up, so telling a missing one from a closed one would count a container's events. */
function missingInstance(id: string, tree: Tree, typeRegistry: ResourceTypeRegistry): Target | undefined {
  const parsed = parseInstanceId(id);
  const holder = parsed && tree.byId(parsed.parentId);
  const type = holder && typeRegistry.of(holder).instanceType;
  if (!parsed || !holder || type === undefined) return undefined;
  const resource = { ...placeholderInstance(holder, type, id, id), position: parsed.position };
  return { resource, placeholder: true };
}

function placeholderInstance(holder: Resource, type: number, id: string, name: string): Resource {
  const { serial, created, modified, expires, stateTag } = holder;
  return {
    serial: NO_SERIAL,
    position: Infinity,
    parent: serial,
    id,
    name,
    type,
    created,
    modified,
    expires,
    stateTag,
    revision: 0,
    creator: '',
    attributes: { con: null },
  };
}
