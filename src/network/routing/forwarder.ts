// Passes on the requests for other CSEs (TS-0004 clause 7.3.2.6).
import { accountOf } from '../../authentication/originator.js';
import type { Core } from '../../cse/core.js';
import type { Reply, RequestContext } from '../../cse/request-context.js';
import { badRequest, busy, unreachable } from '../../protocol/errors.js';
import { forwardedIdOf, hopsOf } from '../../protocol/forwarded-id.js';
import { ownId, spRelativeId } from '../../protocol/identifiers.js';
import { isLoopback } from '../../protocol/network.js';
import type { RequestPrimitive } from '../../protocol/primitive.js';
import { Status } from '../../protocol/status.js';
import { registeredAe } from '../../resources/find-registration.js';
import { Quota } from '../../util/quota.js';
import { RequestError } from '../../util/request-error.js';
import { asString, quote } from '../../util/value.js';
import { sendWithin } from '../deadline.js';
import { hostOf, type NextHop } from './next-hop.js';
import type { RoutingTable } from './routing-table.js';

const MAX_HOPS = 8;
/** All neighbours together may hold this many times what one may. */
const NEIGHBOURS_IN_FLIGHT = 16;

export class Forwarder {
  /** By neighbour, so that a silent one does not use up the room of the others. */
  readonly #inFlight: Quota;

  constructor(
    private readonly core: Pick<Core, 'settings' | 'home' | 'clock' | 'tree'>,
    private readonly routes: RoutingTable,
  ) {
    const each = core.settings.routing.inFlight;
    this.#inFlight = new Quota({
      total: each * NEIGHBOURS_IN_FLIGHT,
      each,
      whenFull: () => busy('forwarded requests'),
    });
  }

  async forward(call: RequestContext): Promise<Reply> {
    const { settings, clock } = this.core;
    const { hop, request } = this.plan(call);
    const left = (call.request.deadline ?? Infinity) - clock.now();
    const send = (timeoutMs: number): Promise<Reply> =>
      this.#inFlight.run(hop.id, 1, () => hop.send(request, timeoutMs), accountOf(call.caller.originator));
    return sendWithin(left, settings.routing.timeout * 1000, send);
  }

  /** Where a request goes next, and in what form. Throws if it may not be passed on. */
  plan(call: RequestContext): { hop: NextHop; request: RequestPrimitive } {
    const { home } = this.core;
    const { request, caller } = call;
    const { host } = request.to;
    const { id, from } = caller.originator;
    // The next CSE would fill in a From that is no ID with the one that the link has proved: ours.
    if (id === undefined)
      throw badRequest(`From must be an AE-ID or a CSE-ID to be forwarded, not ${quote(from)}`);
    // On the way through a web server these would lead out of the path, with our login.
    if (/\/\.\.?(\/|#|$)/.test(asString(request.primitive.to) ?? ''))
      throw badRequest('an address cannot hold . or ..');
    const hop = this.routes.nextHopTo(host);
    const name = spRelativeId(host, home);
    if (!hop) throw this.#noRoute(`there is no route to ${name}`);
    if (this.#cameFrom(call, id) === hop.id)
      throw this.#noRoute(`there is no route to ${name} but back the way the request came`);
    if (hopsOf(request.id) >= MAX_HOPS) throw unreachable(`the route to ${name} is a loop`);
    const fr = host.startsWith(`${home.spId}/`) ? spRelativeId(id, home) : id;
    return {
      hop,
      request: { ...request.primitive, fr, rqi: forwardedIdOf(request.id, id), rvi: request.release },
    };
  }

  /** The standard says 4004, which a client cannot tell from a resource that is gone. */
  #noRoute(cause: string): RequestError {
    const isStandard = ['strict', 'acme'].includes(this.core.settings.compatibility.dialect);
    return new RequestError(isStandard ? Status.notFound : Status.unreachable, cause);
  }

  /**
   * The neighbour that the originator lies behind, or undefined for one of this CSE. The next CSE takes our
   * word for the From, so this throws unless we have grounds to give it.
   */
  #cameFrom({ caller: { originator }, peer }: RequestContext, id: string): string | undefined {
    const { home, tree, settings } = this.core;
    const host = hostOf(id, home) ?? id;
    if (host === ownId(home)) return undefined;
    if (originator.admin) throw refusal(id, 'is the admin here, and may be the admin elsewhere too');
    if (registeredAe(tree, id)) return undefined;
    const towards = this.routes.nextHopTo(host)?.id;
    // An S… AE-ID does not say where its AE is registered.
    const roams = host === id && spRelativeId(id, home).startsWith('/S') && towards !== id;
    if (originator.relayedBy !== undefined) {
      if (roams || towards === originator.relayedBy) return originator.relayedBy;
      throw refusal(id, `does not lie behind ${spRelativeId(originator.relayedBy, home)}`);
    }
    const trusted = peer.via === 'control' || (settings.admin.trustLoopback && isLoopback(peer.address));
    if (!originator.authenticated && !trusted) throw refusal(id, 'is no AE of this CSE, and is not proved');
    if (roams) return undefined;
    if (towards === undefined) throw refusal(id, 'belongs to no CSE that is registered here');
    return towards;
  }
}

function refusal(id: string, reason: string): RequestError {
  return new RequestError(Status.noPrivilege, `the request is not forwarded: ${id} ${reason}`);
}
