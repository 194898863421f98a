// A group's <fanOutPoint>, TS-0004 clause 7.4.14.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { accountOf } from '../../authentication/originator.js';
import { parseAddress } from '../../protocol/address.js';
import { busy } from '../../protocol/errors.js';
import { failureOf, isResponse } from '../../protocol/primitive.js';
import type { Request } from '../../protocol/request.js';
import { isSuccess, Status } from '../../protocol/status.js';
import { randomId } from '../../resources/build-draft.js';
import { concealedMembers } from '../../resources/concealed-values.js';
import type { Target } from '../../resources/resolve-target.js';
import { restrict } from '../../resources/type-registry.js';
import { estimateBytes } from '../../store/resource.js';
import { SharedQuota } from '../../util/quota.js';
import { RequestError } from '../../util/request-error.js';
import { readText } from '../../util/validate.js';
import { asString, isFields } from '../../util/value.js';
import type { AccessEnforcer } from '../access-enforcer.js';
import type { MaybePromise, Reply, RequestContext } from '../request-context.js';
import { PARTIAL } from '../result-content.js';
import { GroupRequestIdCache, repeated } from './group-request-ids.js';
import { GroupRequest } from './group-request.js';
import { membersFor, needsOf } from './target-members.js';

const FAN_OUT_POINT = 'fopt';
const AT_ONCE = 16;
const MAX_GROUP_REQUESTS = 32;
/** For all group requests together. */
const MAX_GATHERED_BYTES = 16 << 20;
const TIMEOUT_MS = 60_000;

export class FanOut {
  /** By originator and `gid`, so that a request that comes back through another CSE is recognized. */
  readonly #groupRequests = new Map<string, GroupRequest>();
  /** The requests that were made here for members. */
  readonly #memberRequests = new WeakSet<Request>();
  readonly #seenIds = new GroupRequestIdCache();
  readonly #open = new SharedQuota(MAX_GROUP_REQUESTS);
  readonly #gathered = new SharedQuota(MAX_GATHERED_BYTES);

  constructor(
    private readonly enforcer: AccessEnforcer,
    private readonly serve: (call: RequestContext) => MaybePromise<Reply>,
    private readonly maxMembers: number,
  ) {}

  route(call: RequestContext, target: Target): Promise<Reply> | undefined {
    const { request } = call;
    const id = readText(request.primitive, 'gid');
    if (id !== undefined && !this.#memberRequests.has(request))
      this.#seenIds.requireFirst(request, `${keyOf(call, id)} ${addressOf(target)}`);
    return target.virtual?.[0] === FAN_OUT_POINT ? this.#join(call, target, id ?? randomId('g')) : undefined;
  }

  async #join(call: RequestContext, target: Target, id: string): Promise<Reply> {
    const key = keyOf(call, id);
    const groupRequest = this.#groupRequests.get(key) ?? this.#begin(call, id);
    if (!this.#memberRequests.has(call.request) && !groupRequest.markVisited(addressOf(target)))
      throw repeated();
    this.#groupRequests.set(key, groupRequest);
    groupRequest.openGroups++;
    try {
      return await this.#sendToMembers(call, target, groupRequest);
    } finally {
      if (--groupRequest.openGroups === 0) {
        this.#groupRequests.delete(key);
        this.#open.release(groupRequest.originator);
        this.#gathered.release(groupRequest.originator, groupRequest.bytes);
      }
    }
  }

  #begin({ request: { deadline = Infinity }, caller }: RequestContext, id: string): GroupRequest {
    const originator = accountOf(caller.originator);
    if (!this.#open.tryTake(originator)) throw busy('group requests');
    const left = deadline - this.enforcer.repository.clock.now();
    return new GroupRequest(id, originator, this.maxMembers, Math.min(left, TIMEOUT_MS));
  }

  async #sendToMembers(call: RequestContext, target: Target, groupRequest: GroupRequest): Promise<Reply> {
    const { request } = call;
    const { members, visible } = await this.enforcer.read(call, target, needsOf(request), (authorized) => {
      if (request.primitive.grtm !== undefined) this.enforcer.noteContentTest(authorized.permit);
      const chosen = membersFor(request, authorized.target.resource, this.enforcer.repository);
      groupRequest.reserveMembers(chosen.length);
      return { members: chosen, visible: authorized.permit.visible };
    });
    const path = target.virtual?.slice(1) ?? [];
    const answers: Reply[][] = [];
    for (const batch of batchesOf(members, path)) {
      if (answers.length > 0) await nextTurn();
      answers.push(
        ...(await Promise.all(batch.map((member) => this.#ask(call, member, path, groupRequest)))),
      );
    }
    const concealed = concealedMembers(target.resource);
    const responses = answers.flat().map((response) => shown(asWritten(response, concealed), visible));
    const pc = { 'm2m:agr': { 'm2m:rsp': responses } };
    return { rsc: Status.ok, pc, ...(groupRequest.partial && { cnst: PARTIAL }) };
  }

  /** One answer, or those of a group within the group. Never rejects. */
  async #ask(
    call: RequestContext,
    member: string,
    path: readonly string[],
    groupRequest: GroupRequest,
  ): Promise<Reply[]> {
    const { request } = call;
    let response: Reply;
    try {
      const share = this.#memberRequest(request, [member, ...path].join('/'), groupRequest);
      response = await this.serve({ ...call, request: share });
    } catch (error) {
      response = failureOf(request.primitive, error);
    }
    const aggregate = isFields(response.pc) ? response.pc['m2m:agr'] : undefined;
    const inner = isFields(aggregate) ? aggregate['m2m:rsp'] : undefined;
    if (!Array.isArray(inner))
      return [this.#gather({ ...response, rqi: request.id, fr: member }, groupRequest)];
    const isLocal = parseAddress(member, this.enforcer.repository.tree.home).local;
    const responses = inner.filter(isResponse).map((each) => ({ ...each, rqi: request.id }));
    return isLocal ? responses : responses.map((each) => this.#gather(each, groupRequest));
  }

  #memberRequest(request: Request, address: string, groupRequest: GroupRequest): Request {
    if (!groupRequest.markVisited(address)) throw repeated();
    if (groupRequest.isOverdue)
      throw new RequestError(Status.requestTimeout, 'time ran out before this member');
    const fragment = /#.*/s.exec(asString(request.primitive.to) ?? '')?.[0] ?? '';
    // With one ID for all, another CSE would take every member's request but the first for a redelivery.
    // The beginning is kept, since forwarding counts hops there.
    const id = randomId(`${request.id.slice(0, 16)}-`);
    const primitive = {
      ...request.primitive,
      to: address + fragment,
      rqi: id,
      gid: groupRequest.id,
      grtm: undefined,
    };
    const share = {
      ...request,
      primitive,
      id,
      to: parseAddress(address, this.enforcer.repository.tree.home),
    };
    this.#memberRequests.add(share);
    return share;
  }

  /** Keeps a member's response. If there is no room for its content, it keeps the status alone. */
  #gather(response: Reply, groupRequest: GroupRequest): Reply {
    const bytes = estimateBytes(response.pc);
    if (!this.#gathered.tryTake(groupRequest.originator, bytes)) {
      groupRequest.partial = true;
      return { ...response, pc: undefined, cnst: PARTIAL };
    }
    groupRequest.bytes += bytes;
    return response;
  }
}

function keyOf({ caller }: RequestContext, id: string): string {
  return `${accountOf(caller.originator)} ${id}`;
}

/** In the form that `mid` has. */
function addressOf({ resource, virtual }: Target): string {
  return [resource.id, ...(virtual ?? [])].join('/');
}

/** A group within the group goes alone, so that nesting does not multiply the requests in flight. */
function* batchesOf(members: readonly string[], path: readonly string[]): Generator<string[]> {
  let batch: string[] = [];
  for (const member of members) {
    const isGroup = path.includes(FAN_OUT_POINT) || member.includes(`/${FAN_OUT_POINT}`);
    if (batch.length === AT_ONCE || (isGroup && batch.length > 0)) {
      yield batch;
      batch = [];
    }
    if (isGroup) yield [member];
    else batch.push(member);
  }
  if (batch.length > 0) yield batch;
}

/** Names a concealed member as `mid` does. Its failure loses its details, which may quote the ID. */
function asWritten(response: Reply, concealed: ReadonlyMap<string, string>): Reply {
  const { rsc, rqi, rvi, fr } = response;
  const written = concealed.get(asString(fr) ?? '');
  if (written === undefined) return response;
  return isSuccess(rsc) ? { ...response, fr: written } : { rsc, rqi, rvi, fr: written };
}

/** An `aca` in the group's rules narrows what the members' own rules show. */
function shown(response: Reply, visible: ReadonlySet<string> | undefined): Reply {
  if (!visible || !isSuccess(response.rsc) || !isFields(response.pc)) return response;
  const entries = Object.entries(response.pc).map(
    ([root, value]) =>
      [root, isFields(value) && root !== 'm2m:rrl' ? restrict(value, visible) : value] as const,
  );
  return { ...response, pc: Object.fromEntries(entries) };
}
