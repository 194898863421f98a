// A gateway on an MQTT uplink rarely checks its registration, to save traffic. So it is told when that is deleted.
import { randomUUID } from 'node:crypto';
import type { Core } from '../../cse/core.js';
import type { Route } from '../../cse/cse.js';
import type { Transports } from '../../cse/transports.js';
import { spRelativeId } from '../../protocol/identifiers.js';
import { Operation } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import type { ChangeListener } from '../../resources/resource-writer.js';
import { cseIdOf, isRegistrarRecord } from '../../resources/types/remote-cse.js';
import { asStrings, isFields } from '../../util/value.js';
import { isBrokerUrl } from './registrar-transport.js';

const NOTICE = 'pst:deregistered';

/** One attempt. A gateway that misses it finds out at its next connection, refusal or check. */
export function sendDeregistrationNotices(
  { home, store, settings }: Pick<Core, 'home' | 'store' | 'settings'>,
  transports: Pick<Transports, 'broker'>,
): ChangeListener {
  const options = { serialization: 'json', timeoutMs: settings.routing.timeout * 1000 } as const;
  return {
    onChange({ kind, resource }) {
      if (kind !== 'deleted' || resource.type !== ResourceType.remoteCse || isRegistrarRecord(resource))
        return;
      if (!asStrings(resource.attributes.poa).some(isBrokerUrl)) return;
      const id = cseIdOf(resource, home);
      const to = `${spRelativeId(id, home)}/-`;
      const notice = {
        op: Operation.notify,
        to,
        fr: home.id,
        rqi: randomUUID(),
        rvi: '3',
        pc: { [NOTICE]: {} },
      };
      store.afterWrite((committed) => {
        if (committed)
          transports
            .broker()
            ?.send(id, notice, options)
            .catch(() => undefined);
      });
    },
  };
}

/** It reads and changes no resource, and only has the registration checked early. */
export function deregistrationNoticeRoute(checkRegistration: () => void): Route {
  return {
    route({ request: { operation, content }, peer, caller }) {
      if (peer.via !== 'uplink' || operation !== 'notify' || caller.originator.id !== peer.identity)
        return undefined;
      if (!isFields(content) || content[NOTICE] === undefined) return undefined;
      checkRegistration();
      return { rsc: Status.ok };
    },
  };
}
