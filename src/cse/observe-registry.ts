import type { Watcher } from '../protocol/binding.js';
import type { RequestPrimitive } from '../protocol/primitive.js';
import { asString } from '../util/value.js';
import type { Change } from '../resources/resource-writer.js';
import { findStored } from '../resources/resolve-target.js';
import { isInstance } from '../store/resource.js';
import { absoluteId } from '../protocol/identifiers.js';
import { Status } from '../protocol/status.js';
import { RequestError } from '../util/request-error.js';
import type { Core } from './core.js';

/** Tells CoAP observers when to ask again. It passes on no content, so it needs no authorization. */
export class ObserveRegistry implements Watcher {
  /** By resource ID, or by `<container>/la` and `<container>/ol`. */
  readonly #watching = new Map<string, Set<() => void>>();

  constructor(
    private readonly repository: Pick<Core, 'store' | 'tree' | 'typeRegistry' | 'authorValidity'>,
  ) {}

  onChange(change: Change): void {
    if (this.#watching.size === 0) return;
    const keys = this.#keysOf(change);
    this.repository.store.afterWrite((committed) => {
      if (committed) for (const key of keys) this.#watching.get(key)?.forEach((changed) => changed());
    });
  }

  watch(
    request: RequestPrimitive,
    listener: (lapse?: Error) => void,
    identity?: string,
  ): (() => void) | undefined {
    const { tree, typeRegistry, authorValidity } = this.repository;
    const target = findStored(asString(request.to)?.split('#')[0] ?? '', tree, typeRegistry);
    if (!target || (target.placeholder && !target.alias)) return undefined;
    const key = target.alias ? `${tree.parentOf(target.resource)?.id}/${target.alias}` : target.resource.id;
    const id = identity ?? absoluteId(asString(request.fr) ?? '', tree.home);
    const observer = id === undefined ? undefined : authorValidity.recordId(id);
    const changed = (): void => {
      const lapse = observer && authorValidity.lapseOf(observer);
      listener(
        lapse === undefined ? undefined : new RequestError(Status.noPrivilege, `the observer ${lapse}`),
      );
    };
    const watchers = this.#watching.get(key) ?? new Set();
    this.#watching.set(key, watchers.add(changed));
    return () => {
      if (watchers.delete(changed) && watchers.size === 0) this.#watching.delete(key);
    };
  }

  #keysOf({ kind, resource }: Change): string[] {
    const holder = isInstance(resource) ? this.repository.tree.parentOf(resource) : undefined;
    if (holder) return [resource.id, holder.id, `${holder.id}/la`, `${holder.id}/ol`];
    return kind === 'updated' ? [resource.id] : [resource.id, `${resource.id}/la`, `${resource.id}/ol`];
  }
}
