// The methods of the client, over any way of sending a request.
import { randomUUID } from 'node:crypto';
import { Operation, type RequestPrimitive, type ResponsePrimitive } from '../protocol/primitive.js';
import { ResourceType } from '../protocol/resource-types.js';
import { Status } from '../protocol/status.js';
import { asStrings, type Fields, type Value } from '../util/value.js';
import { memberOf, requireSuccess, resourceDataOf, type SendRequest } from './responses.js';
import { ClientSubscriptions } from './subscriptions.js';
import type { KindName, PosternClient, ResourceData, ClientEventName } from './types.js';

const ROOTS: Record<KindName, string> = {
  ae: 'm2m:ae',
  container: 'm2m:cnt',
  contentInstance: 'm2m:cin',
  timeSeries: 'm2m:ts',
  timeSeriesInstance: 'm2m:tsi',
  group: 'm2m:grp',
  accessControlPolicy: 'm2m:acp',
};
/** m2m:notificationEventType. */
const EVENT_TYPES: Record<ClientEventName, number> = { updated: 1, childCreated: 3, childDeleted: 4 };
const EVENTS: readonly ClientEventName[] = ['updated', 'childCreated', 'childDeleted'];
const DISCOVERY = 1;

export interface ClientTransport {
  readonly send: SendRequest;
  readonly close?: () => Promise<void>;
  /** How long one poll for notifications stays open. */
  readonly pollMs?: number;
}

export function createTypedClient(id: string, transport: ClientTransport): PosternClient {
  const send: SendRequest = (request, extraMs) =>
    transport.send({ fr: id, rqi: randomUUID(), rvi: '3', ...request }, extraMs);
  const subscriptions = new ClientSubscriptions(id, send, transport.pollMs);
  const resourceIn = (response: ResponsePrimitive): ResourceData => resourceDataOf(requireSuccess(response));
  const retrieval = (to: string): RequestPrimitive => ({ op: Operation.retrieve, to });
  const creation = (to: string, kind: KindName, attributes: Fields): RequestPrimitive => ({
    op: Operation.create,
    to,
    ty: ResourceType[kind],
    pc: { [ROOTS[kind]]: attributes },
  });

  return {
    async register(name, attributes) {
      const ae = { rn: name, api: `N${name}`, rr: false, srv: ['3'], ...attributes };
      const response = await send(creation('-', 'ae', ae));
      return resourceIn(response.rsc === Status.alreadyRegistered ? await send(retrieval(id)) : response);
    },
    create: async (parent, kind, attributes) => resourceIn(await send(creation(parent, kind, attributes))),
    retrieve: async (address) => resourceIn(await send(retrieval(address))),
    update: async (to, kind, changes) =>
      resourceIn(await send({ op: Operation.update, to, pc: { [ROOTS[kind]]: changes } })),
    delete: async (to) => void requireSuccess(await send({ op: Operation.delete, to })),
    async discover(address, criteria) {
      const addresses: string[] = [];
      // A long list comes in parts, each of which says where the next one starts.
      for (let ofst: Value | undefined; ;) {
        const response = await send({ ...retrieval(address), fc: { ...criteria, fu: DISCOVERY, ofst } });
        addresses.push(...asStrings(memberOf(requireSuccess(response), 'm2m:uril')));
        ofst = response.cnot;
        if (ofst === undefined || addresses.length >= (criteria?.lim ?? Infinity))
          return addresses.slice(0, criteria?.lim);
      }
    },
    write: async (container, con) => resourceIn(await send(creation(container, 'contentInstance', { con }))),
    async latest(container) {
      const response = await send(retrieval(`${container}/la`));
      const isEmpty =
        response.rsc === Status.notFound && (await send(retrieval(container))).rsc !== Status.notFound;
      return isEmpty ? undefined : resourceIn(response);
    },
    readings: (container) =>
      subscriptions.open(
        container,
        { net: [EVENT_TYPES.childCreated], chty: [ResourceType.contentInstance] },
        (event) => resourceDataOf(event.rep),
      ),
    subscribe: (address, events = EVENTS) =>
      subscriptions.open(address, { net: events.map((name) => EVENT_TYPES[name]) }, ({ net, rep }) => ({
        event: EVENTS.find((name) => EVENT_TYPES[name] === net) ?? 'updated',
        resource: resourceDataOf(rep),
      })),
    request: (request) => send(request),
    async close() {
      await subscriptions.close();
      await transport.close?.();
    },
  };
}
