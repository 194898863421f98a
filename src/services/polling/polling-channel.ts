// <pollingChannel> and its `pcu`, TS-0004 clauses 7.4.21 and 7.4.22.
import type { RequestContext, MaybePromise, Reply } from '../../cse/request-context.js';
import type { Core } from '../../cse/core.js';
import { badRequest, RequestError } from '../../protocol/errors.js';
import { isResponse, type RequestPrimitive } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { isFields } from '../../protocol/value.js';
import { optional, universalAttributes } from '../../resources/attributes.js';
import { flag } from '../../util/validate.js';
import type { ResourceTypeDefinition } from '../../resources/resource-type.js';
import { notFound, type Target } from '../../resources/resolve-target.js';
import type { Resource } from '../../store/resource.js';
import type { Tree } from '../../store/tree.js';
import { type OutboundClient, entityIdOf } from '../../network/outbound-client.js';

const MAX_POLL_MS = 55_000;

const pollingChannel: ResourceTypeDefinition = {
  type: ResourceType.pollingChannel,
  name: 'pollingChannel',
  shortName: 'm2m:pch',
  prefix: 'pch',
  parents: [ResourceType.ae, ResourceType.remoteCse],
  virtual: ['pcu'],
  // `rqag` is from Release 4.
  attributes: { ...universalAttributes, rqag: optional(flag) },
  beforeSave({ current, parent, author, tree }) {
    if (current || !parent) return;
    requireOwner(author.id, parent, tree);
    const [other] = tree.children(parent, ResourceType.pollingChannel);
    if (other) throw badRequest(`${parent.name} has a <pollingChannel> already`);
  },
};

/** `onPoll` is told the entity that has begun to listen. */
export function addPollingChannels(
  core: Core,
  outbound: OutboundClient,
  onPoll: (entity: Resource) => void,
): void {
  const { typeRegistry, cse, writer, store, tree, clock } = core;
  const { channels } = outbound;

  async function poll({ request }: RequestContext, channel: Resource, entity: Resource): Promise<Reply> {
    const patience = request.deadline === undefined ? outbound.timeoutMs : request.deadline - clock.now();
    const arrival = channels.poll(channel.serial, Math.min(patience, MAX_POLL_MS));
    onPoll(entity);
    const first = await arrival;
    if (channel.attributes.rqag !== true) return { rsc: Status.ok, pc: { 'm2m:rqp': first } };
    const requests: RequestPrimitive[] = [first];
    for (let next; (next = channels.take(channel.serial));) requests.push(next);
    return { rsc: Status.ok, pc: { 'm2m:agrp': requests } };
  }

  function respond({ request: { content } }: RequestContext, channel: Resource): Reply {
    const response = isFields(content) ? content['m2m:rsp'] : undefined;
    if (!isResponse(response)) throw badRequest('the content must be {"m2m:rsp": {rsc, rqi, …}}');
    if (channels.respond(channel.serial, response)) return { rsc: Status.ok };
    throw badRequest('no polled request waits for a response with this rqi');
  }

  function serve(call: RequestContext, { resource, virtual }: Target): MaybePromise<Reply> | undefined {
    const entity = resource.type === ResourceType.pollingChannel && tree.parentOf(resource);
    if (!entity) return undefined;
    const { originator } = call.caller;
    // The admin may tend a channel, but what comes through it is for the entity alone.
    if (virtual || !originator.admin) requireOwner(originator.id, entity, tree);
    if (!virtual) return undefined;
    if (virtual.length > 1) throw notFound(call.request.to);
    if (call.request.operation === 'retrieve') return poll(call, resource, entity);
    if (call.request.operation === 'notify') return respond(call, resource);
    throw new RequestError(Status.operationNotAllowed, 'pcu takes only Retrieve and Notify');
  }

  typeRegistry.add(pollingChannel);
  cse.addRoute(serve);
  writer.onChange(({ kind, resource }) => {
    if (resource.type !== ResourceType.pollingChannel || kind === 'created' || kind === 'updated') return;
    store.afterWrite((committed) => {
      if (committed) channels.end(resource.serial, 'the polling channel was deleted');
    });
  });
}

function requireOwner(id: string | undefined, entity: Resource, tree: Tree): void {
  if (id === undefined || id !== entityIdOf(entity, tree))
    throw new RequestError(Status.noPrivilege, 'a polling channel is for its own AE or CSE alone');
}
