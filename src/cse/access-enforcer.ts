import { accountOf } from '../authentication/originator.js';
import type { Authorizer } from '../authorization/authorizer.js';
import {
  AccessDeniedError,
  type Caller,
  isSameCounter,
  type Permit,
  type RequestedAccess,
} from '../authorization/types.js';
import { Status } from '../protocol/status.js';
import type { Repository } from '../resources/repository.js';
import { findStored, findTarget, notFound, type Target } from '../resources/resolve-target.js';
import type { ChangeOriginator } from '../resources/resource-type.js';
import type { Resource } from '../store/resource.js';
import { RequestError } from '../util/request-error.js';
import { Receipts } from './receipts.js';
import type { MaybePromise, RequestContext } from './request-context.js';

/** What a request needs on its target. All of it must be permitted. */
export type RequiredAccess = (target: Target) => readonly [RequestedAccess, ...RequestedAccess[]];

export interface AuthorizedTarget {
  readonly target: Target;
  readonly permit: Permit;
}

/** Every request reaches its resource through here: it resolves the target, authorizes, and consumes limits. */
export class AccessEnforcer {
  readonly receipts: Receipts;
  /** The permits with a limit under which a request has tested its target's content. */
  readonly #contentTested = new WeakSet<Permit>();

  constructor(
    readonly repository: Repository,
    readonly authorizer: Authorizer,
  ) {
    this.receipts = new Receipts(repository.store);
  }

  resolveTarget({ request }: RequestContext): Target {
    const target = findTarget(request.to, this.repository.tree, this.repository.typeRegistry);
    if (!target) throw notFound(request.to);
    return target;
  }

  /** Checks the privileges, but consumes no limit. Act through `read` or `write`. */
  authorize({ request, caller }: RequestContext, target: Target, needs: RequiredAccess): Permit {
    const accesses = needs(target);
    const permit = accesses
      .map((access) => this.authorizer.decide(caller, access) ?? refuse(access))
      .reduce(both);
    if (target.placeholder && this.#mayLearnOfAbsence(caller, accesses[0])) throw notFound(request.to);
    if (this.isRetrievalDisabled(target.resource)) {
      throw new RequestError(Status.operationNotAllowed, 'the container has retrieval turned off (disr)');
    }
    return permit;
  }

  /** For a request that changes nothing. It waits only to consume a limit. */
  read<T>(
    call: RequestContext,
    target: Target,
    needs: RequiredAccess,
    look: (authorized: AuthorizedTarget) => T,
  ): MaybePromise<T> {
    const permit = this.authorize(call, target, needs);
    return permit.counters.length === 0 ? look({ target, permit }) : this.#write(call, needs, look);
  }

  /**
   * Resolves and authorizes again inside the write, so that `change` acts on the state that permitted it. If `change`
   * throws, it is undone, and a limit stays consumed only after `noteContentTest`.
   */
  write<T>(
    call: RequestContext,
    needs: RequiredAccess,
    change: (authorized: AuthorizedTarget) => T,
  ): Promise<T> {
    return this.#write(call, needs, (authorized) => {
      this.receipts.record(call);
      return change(authorized);
    });
  }

  #write<T>(
    call: RequestContext,
    needs: RequiredAccess,
    change: (authorized: AuthorizedTarget) => T,
  ): Promise<T> {
    const { writeUnlessBusy, store } = this.repository;
    const writing = writeUnlessBusy(
      accountOf(call.caller.originator),
      (): { result: T } | { error: RequestError } => {
        const target = this.resolveTarget(call);
        const permit = this.authorize(call, target, needs);
        if (permit.counters.length === 0) return { result: change({ target, permit }) };
        this.authorizer.consumeLimits(permit);
        try {
          return { result: store.savepoint(() => change({ target, permit })) };
        } catch (error) {
          if (error instanceof RequestError && this.#contentTested.has(permit)) return { error };
          throw error;
        }
      },
    );
    return writing.then((outcome) => ('result' in outcome ? outcome.result : Promise.reject(outcome.error)));
  }

  /** From here on the answer depends on the target's content, so even an error consumes the permit's limits. */
  noteContentTest(permit: Permit): void {
    if (permit.counters.length > 0) this.#contentTested.add(permit);
  }

  /** Inside a write, for a request that has several targets: authorizes one of them, and spends what that costs. */
  admit(call: RequestContext, resource: Resource, needs: ReturnType<RequiredAccess>): void {
    this.authorizer.consumeLimits(this.authorize(call, { resource }, () => needs));
  }

  isRetrievalDisabled(resource: Resource): boolean {
    return this.authorizer.isRetrievalDisabled(resource);
  }

  authorOf(caller: Caller): ChangeOriginator {
    const { from, id, admin, authenticated, relayedBy, generation } = caller.originator;
    return {
      from,
      id,
      admin,
      circumstances: { authenticated, relayedBy, generation, ...caller.circumstances },
      mayRetrieve: (address, attribute) => admin || this.#mayRetrieve(caller, address, attribute),
    };
  }

  /** No instance takes a Create, an Update or a Notify. Without RETRIEVE, a missing one gives that same error. */
  #mayLearnOfAbsence(caller: Caller, { operation, resource, alias }: RequestedAccess): boolean {
    if (alias || operation === 'retrieve' || operation === 'discover' || operation === 'delete') return true;
    const retrieval: RequestedAccess = { operation: 'retrieve', resource };
    return this.authorizer.decide({ ...caller, limits: 'none' }, retrieval) !== undefined;
  }

  #mayRetrieve(caller: Caller, text: string, attribute: string | undefined): boolean {
    const { tree, typeRegistry } = this.repository;
    const target = findStored(text, tree, typeRegistry);
    return target !== undefined && this.authorizer.mayAlwaysRetrieve(caller, target, attribute);
  }
}

function refuse(access: RequestedAccess): never {
  throw new AccessDeniedError(access);
}

/** Joins two permits. The first says what may be shown, and a limit that both use is consumed once. */
function both(first: Permit, second: Permit): Permit {
  const further = second.counters.filter(
    (counter) => !first.counters.some((each) => isSameCounter(each, counter)),
  );
  return { visible: first.visible, counters: [...first.counters, ...further] };
}
