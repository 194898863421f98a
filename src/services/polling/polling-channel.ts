// Serves the `pcu` of a <pollingChannel> (TS-0004 clause 7.4.22).
import type { Core } from '../../cse/core.js';
import type { Route } from '../../cse/cse.js';
import type { Feature } from '../../cse/feature.js';
import type { MaybePromise, Reply, RequestContext } from '../../cse/request-context.js';
import type { OutboundClient } from '../../network/outbound-client.js';
import { badRequest } from '../../protocol/errors.js';
import { isResponse, type RequestPrimitive } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { notFound, type Target } from '../../resources/resolve-target.js';
import type { Change, ChangeListener } from '../../resources/resource-writer.js';
import { requireOwner } from '../../resources/types/polling-channel.js';
import type { Resource } from '../../store/resource.js';
import { RequestError } from '../../util/request-error.js';
import { isFields } from '../../util/value.js';

const MAX_POLL_MS = 55_000;

/** `onPoll` is called with the entity that has begun to poll. */
export function createPolling(
  {
    store,
    tree,
    clock,
    authorValidity,
    enforcer,
  }: Pick<Core, 'store' | 'clock' | 'tree' | 'authorValidity' | 'enforcer'>,
  outbound: OutboundClient,
  onPoll: (entity: Resource) => void,
): Route & ChangeListener & Feature {
  const { channels } = outbound;

  async function poll(
    { request, caller }: RequestContext,
    channel: Resource,
    entity: Resource,
  ): Promise<Reply> {
    const timeoutMs = request.deadline === undefined ? outbound.timeoutMs : request.deadline - clock.now();
    const author = authorValidity.record(enforcer.authorOf(caller));
    const refusal = (): RequestError | undefined => {
      const lapse = authorValidity.lapseOf(author);
      return lapse === undefined
        ? undefined
        : new RequestError(Status.noPrivilege, `the originator of the poll ${lapse}`);
    };
    const arrival = channels.poll(channel.serial, Math.min(timeoutMs, MAX_POLL_MS), refusal);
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

  function route(call: RequestContext, { resource, virtual }: Target): MaybePromise<Reply> | undefined {
    const entity = resource.type === ResourceType.pollingChannel && tree.parentOf(resource);
    if (!entity) return undefined;
    const { originator } = call.caller;
    // The admin may manage a channel, but only its owner may poll or respond.
    if (virtual || !originator.admin) requireOwner(originator.id, entity, tree);
    if (!virtual) return undefined;
    if (virtual.length > 1) throw notFound(call.request.to);
    if (call.request.operation === 'retrieve') return poll(call, resource, entity);
    if (call.request.operation === 'notify') return respond(call, resource);
    throw new RequestError(Status.operationNotAllowed, 'pcu takes only Retrieve and Notify');
  }

  function onChange({ kind, resource }: Change): void {
    if (resource.type !== ResourceType.pollingChannel || kind === 'created' || kind === 'updated') return;
    store.afterWrite(
      (committed) => committed && channels.end(resource.serial, 'the polling channel was deleted'),
    );
  }

  return { route, onChange, close: () => channels.close() };
}
