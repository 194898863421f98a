import { setImmediate as nextTurn } from 'node:timers/promises';
import { accountOf } from '../../authentication/originator.js';
import { busy } from '../../protocol/errors.js';
import { compileFilter, type Filter } from '../../resources/filter.js';
import { findTarget } from '../../resources/resolve-target.js';
import { isInstance, placeOf, type Resource } from '../../store/resource.js';
import { SharedQuota } from '../../util/quota.js';
import type { AccessEnforcer, AuthorizedTarget } from '../access-enforcer.js';
import type { MaybePromise, RequestContext } from '../request-context.js';
import type { VisibleResource } from '../result-content.js';
import { VisibilityFilter } from '../visibility-filter.js';
import { type Candidates, search, walk } from './candidates.js';
import { DiscoveryResultBuilder } from './result-builder.js';

const SLICE_MS = 5;
const MAX_LONG_LISTINGS = 4;

/** Lists the descendants of a target that match a request, pausing so that other requests get their turn. */
export class Discovery {
  readonly #long = new SharedQuota(MAX_LONG_LISTINGS, () => busy('long searches'));

  constructor(
    private readonly enforcer: AccessEnforcer,
    private readonly maxResults: number,
    private readonly isStrict = false,
  ) {}

  list(
    call: RequestContext,
    authorized: AuthorizedTarget,
    filter = compileFilter(call.request.criteria ?? {}),
  ): MaybePromise<DiscoveryResultBuilder> {
    const steps = this.#steps(call, authorized, filter);
    return runSlice(steps) ?? this.#long.run(accountOf(call.caller.originator), () => this.#finish(steps));
  }

  async #finish(steps: Generator<void, DiscoveryResultBuilder>): Promise<DiscoveryResultBuilder> {
    for (;;) {
      await nextTurn();
      const results = runSlice(steps);
      if (results) return results;
    }
  }

  *#steps(
    call: RequestContext,
    authorized: AuthorizedTarget,
    filter: Filter,
  ): Generator<void, DiscoveryResultBuilder> {
    const { repository } = this.enforcer;
    const results = new DiscoveryResultBuilder(repository, call.request);
    const root = authorized.target.resource;
    const candidates = results.isNested
      ? walk(repository.tree, root, filter)
      : search(repository, root, filter);
    const limit = Math.min(filter.limit, this.maxResults);
    let skip = filter.skip;
    for (const found of this.#matches(call, authorized, filter, candidates)) {
      if (found && skip > 0) skip--;
      else if (found) {
        if (results.count >= limit || results.isFull) {
          results.dropIncomplete(found.resource, !this.isStrict);
          results.next = filter.skip + results.count + 1;
          break;
        }
        results.add(found);
      }
      yield;
    }
    return results;
  }

  *#matches(
    call: RequestContext,
    authorized: AuthorizedTarget,
    filter: Filter,
    candidates: Candidates,
  ): Generator<VisibleResource | undefined> {
    const { operation } = call.request;
    const asked = operation === 'discover' || operation === 'delete' ? operation : 'retrieve';
    const visibility = new VisibilityFilter(
      this.enforcer,
      call.caller,
      authorized,
      asked === 'discover' ? asked : 'retrieve',
    );
    const see = (resource: Resource | undefined): VisibleResource | undefined => {
      const attributes =
        resource && visibility.mayList(resource, asked) ? visibility.attributesOf(resource) : undefined;
      return resource && attributes && { resource, attributes };
    };
    const reached = new Set<string>();
    for (const candidate of candidates) {
      let seen =
        candidate && (filter.types?.includes(candidate.type) ?? true)
          ? see(this.#current(candidate))
          : undefined;
      if (seen) {
        const view = visibility.viewOf(seen.resource, seen.attributes);
        if (!(filter.matchesInSteps ? yield* filter.matchesInSteps(view) : filter.matches(view)))
          seen = undefined;
        // The resource, or the right to see it, may have gone during a pause among its children.
        else if (filter.matchesInSteps) seen = see(this.#current(seen.resource));
      }
      if (!seen) yield undefined;
      else if (filter.relativePath === undefined) yield seen;
      else {
        const relative = see(this.#follow(seen.resource, filter.relativePath));
        yield relative && !reached.has(relative.resource.id) ? relative : undefined;
        if (relative) reached.add(relative.resource.id);
      }
    }
  }

  /** A candidate may have lost its parent during a pause, and with it the rules that govern it. */
  #current(candidate: Resource): Resource | undefined {
    const { tree } = this.enforcer.repository;
    if (!isInstance(candidate)) return tree.at(placeOf(candidate));
    return tree.at([candidate.parent, 0]) && candidate;
  }

  /** applyRelativePath, TS-0004 clause 7.3.3.17.17 */
  #follow(start: Resource, path: string): Resource | undefined {
    const { tree, typeRegistry } = this.enforcer.repository;
    const segments = tree.pathOf(start).split('/');
    for (const step of path.split('/')) {
      if (step === '..') segments.pop();
      else if (step !== '.' && step !== '') segments.push(step);
    }
    const target = findTarget({ host: '', local: true, segments }, tree, typeRegistry);
    return target && !target.virtual && !target.placeholder ? target.resource : undefined;
  }
}

function runSlice(steps: Generator<void, DiscoveryResultBuilder>): DiscoveryResultBuilder | undefined {
  const end = performance.now() + SLICE_MS;
  for (let step = steps.next(); ; step = steps.next()) {
    if (step.done) return step.value;
    if (performance.now() > end) return undefined;
  }
}
