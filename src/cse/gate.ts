import { type Access, type Caller, isSameCounter, type Permit, Refusal } from '../authorization/access.js';
import type { Authorizer } from '../authorization/authorizer.js';
import { RequestError } from '../protocol/errors.js';
import { Status } from '../protocol/status.js';
import type { Author } from '../resources/definition.js';
import type { Repository } from '../resources/repository.js';
import { findStored, findTarget, notFound, type Target } from '../resources/target.js';
import { isInstance, type Resource } from '../store/resource.js';
import type { Call, Eventually } from './call.js';

/** What a request needs on its target. All of it must be permitted. */
export type Needs = (target: Target) => readonly [Access, ...Access[]];

export interface Admission {
  readonly target: Target;
  readonly permit: Permit;
}

export function busy(what: string): RequestError {
  return new RequestError(Status.internalError, `busy: too many ${what} are waiting; try again shortly`);
}

/** The way to a resource for every request: find the target, authorize, and spend what that costs. */
export class Gate {
  constructor(
    readonly repository: Repository,
    readonly authorizer: Authorizer,
    private readonly maxPendingWrites: number,
  ) {}

  locate({ request }: Call): Target {
    const target = findTarget(request.to, this.repository.tree, this.repository.catalog);
    if (!target) throw notFound(request.to);
    return target;
  }

  /** Spends nothing, so it is only a first look. Act through `read` or `write`. */
  admit({ request, caller }: Call, target: Target, needs: Needs): Permit {
    const permit = needs(target)
      .map((access) => this.authorizer.decide(caller, access) ?? refuse(access))
      .reduce(both);
    if (target.vacant) throw notFound(request.to);
    if (this.isSealed(target.resource)) {
      throw new RequestError(Status.operationNotAllowed, 'the container has retrieval turned off (disr)');
    }
    return permit;
  }

  /** For a request that changes nothing. It waits only if a limit must be spent, and a throw spends none. */
  read<T>(call: Call, target: Target, needs: Needs, look: (admission: Admission) => T): Eventually<T> {
    const permit = this.admit(call, target, needs);
    return permit.counters.length === 0 ? look({ target, permit }) : this.write(call, needs, look);
  }

  /** Finds and admits again inside the write, so that `change` acts on the very state that permitted it. */
  write<T>(call: Call, needs: Needs, change: (admission: Admission) => T): Promise<T> {
    const { store } = this.repository;
    if (store.pendingWrites >= this.maxPendingWrites) throw busy('writes');
    return store.write(() => {
      const target = this.locate(call);
      const permit = this.admit(call, target, needs);
      this.authorizer.spend(permit);
      return change({ target, permit });
    });
  }

  isSealed(resource: Resource): boolean {
    return isInstance(resource) && this.repository.tree.parentOf(resource)?.attributes.disr === true;
  }

  authorOf(caller: Caller): Author {
    const { from, id, admin, authenticated } = caller.originator;
    return {
      from,
      id,
      admin,
      circumstances: { authenticated, address: caller.address, user: caller.user },
      mayRetrieve: (address, attribute) => admin || this.#mayRetrieve(caller, address, attribute),
    };
  }

  #mayRetrieve(caller: Caller, text: string, attribute: string | undefined): boolean {
    const { tree, catalog } = this.repository;
    const target = findStored(text, tree, catalog);
    if (!target || this.isSealed(target.resource)) return false;
    const attributes = attribute === undefined ? undefined : [attribute];
    const access: Access = {
      operation: 'retrieve',
      resource: target.resource,
      alias: target.alias,
      attributes,
    };
    // A right that would run out does not count.
    return this.authorizer.decide({ ...caller, paid: [], lastingOnly: true }, access) !== undefined;
  }
}

function refuse(access: Access): never {
  throw new Refusal(access);
}

/** The first permit says what may be shown. A limit that both rest on is spent once. */
function both(first: Permit, second: Permit): Permit {
  const further = second.counters.filter(
    (counter) => !first.counters.some((each) => isSameCounter(each, counter)),
  );
  return { visible: first.visible, counters: [...first.counters, ...further] };
}
