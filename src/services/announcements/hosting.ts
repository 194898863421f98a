// What an IN-CSE does for the announced resources that it hosts.
import type { Core } from '../../cse/core.js';
import type { Forward, Route } from '../../cse/cse.js';
import { andThen } from '../../cse/request-context.js';
import { parseAddress } from '../../protocol/address.js';
import { ResultContent } from '../../protocol/request.js';
import { ANNOUNCED, ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import type { Change, ChangeListener } from '../../resources/resource-writer.js';
import { CSE_BASE_ANNC } from '../../resources/types/announced.js';
import { cseIdOf } from '../../resources/types/remote-cse.js';
import { BASE_SERIAL } from '../../store/resource.js';
import { RequestError } from '../../util/request-error.js';
import { asString } from '../../util/value.js';
import { CSE_BASE_ANNC_SUFFIX, cseBaseAnncName } from './announced-paths.js';

/** A gateway finds its `<CSEBaseAnnc>` by name, so nobody else may take that name. */
export function checkCseBaseAnncName(change: Change): void {
  if (change.kind !== 'created' || change.author.admin || change.resource.parent !== BASE_SERIAL) return;
  const { name, type, creator } = change.resource;
  if (name.endsWith(CSE_BASE_ANNC_SUFFIX) && (type !== CSE_BASE_ANNC || name !== cseBaseAnncName(creator)))
    throw new RequestError(Status.conflict, `the name ${name} is reserved for announcements`);
}

/** Deletes what a CSE has announced when it deregisters, since nobody would keep that up to date. */
export function announcementCleanup({
  tree,
  writer,
  home,
}: Pick<Core, 'home' | 'tree' | 'writer'>): ChangeListener {
  return {
    onChange(change) {
      const { resource } = change;
      if (change.kind !== 'deleted' || resource.type !== ResourceType.remoteCse) return;
      if (change.author !== 'expiry' && change.author.keepsCopies) return;
      for (const announced of tree.children(tree.base, CSE_BASE_ANNC))
        if (announced.creator === cseIdOf(resource, home)) writer.remove(announced, writer.gateway);
    },
  };
}

/** Serves `rcn` 7 by forwarding the request under its own originator, so the original's rules apply too. */
export function originalResourceRoute(
  { enforcer, home }: Pick<Core, 'home' | 'enforcer'>,
  forward: Forward,
): Route {
  return {
    route(call, target) {
      if (call.request.resultContent !== ResultContent.original || target.resource.type <= ANNOUNCED)
        return undefined;
      const link = enforcer.read(
        call,
        target,
        ({ resource, alias }) => [{ operation: 'retrieve', resource, alias }],
        (admission) => asString(admission.target.resource.attributes.lnk) ?? '',
      );
      return andThen(link, (to) => {
        const { request } = call;
        const pc = request.named && { 'm2m:atrl': [...request.named] };
        const primitive = { ...request.primitive, to, pc, rcn: ResultContent.attributes };
        const onward = {
          ...request,
          primitive,
          to: parseAddress(to, home),
          resultContent: ResultContent.attributes,
        };
        return forward({ ...call, request: onward });
      });
    },
  };
}
