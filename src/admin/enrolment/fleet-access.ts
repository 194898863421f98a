// What an IN-CSE's listeners need for its gateways.
import type { FleetAccess, RefusedConnection } from '../../protocol/binding.js';
import { cseOf } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { cseIdOf } from '../../resources/types/remote-cse.js';
import type { AdminContext } from '../context.js';
import type { JoinHandler } from './join-handler.js';

/** The listeners ask for each connection over a cap, so the list is kept this long. */
const KEPT_MS = 1000;

export function createFleetAccess(
  context: Pick<AdminContext, 'core' | 'audit' | 'certificates'>,
  onRefused: (refusal: RefusedConnection) => void,
): FleetAccess {
  const { tree, home, authentication, authorizer } = context.core;
  let handler: Promise<JoinHandler> | undefined;
  let kept: { ids: Set<string>; at: number } | undefined;
  return {
    async join(request, address) {
      handler ??= import('./join-handler.js').then(({ JoinHandler }) => new JoinHandler(context, onRefused));
      return (await handler).answer(request, address);
    },
    isGateway: (id) => cseOf(id) === id && authorizer.information.isCse(id),
    gatewayIds() {
      if (kept && performance.now() - kept.at < KEPT_MS) return kept.ids;
      const ids = authentication.credentials.gatewayIds();
      // One that logs in with a certificate has no credential.
      for (const each of tree.children(tree.base, ResourceType.remoteCse)) ids.add(cseIdOf(each, home));
      kept = { ids, at: performance.now() };
      return ids;
    },
  };
}
