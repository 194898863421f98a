// A group's <fanOutPoint>, TS-0004 clause 7.4.14.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { parseAddress } from '../../protocol/address.js';
import { RequestError } from '../../protocol/errors.js';
import { readText } from '../../protocol/members.js';
import { failureOf, isResponse } from '../../protocol/primitive.js';
import type { Request } from '../../protocol/request.js';
import { isSuccess, Status } from '../../protocol/status.js';
import { isFields, textOf } from '../../protocol/value.js';
import { restrict } from '../../resources/catalog.js';
import { randomId } from '../../resources/drafts.js';
import type { Target } from '../../resources/target.js';
import { weightOf } from '../../store/resource.js';
import type { Call, Eventually, Reply } from '../call.js';
import { busy, type Gate } from '../gate.js';
import { PARTIAL } from '../results.js';
import { repeated, Repeats } from './repeats.js';
import { Round } from './round.js';
import { membersFor, needsOf } from './selection.js';

const FAN_OUT_POINT = 'fopt';
const AT_ONCE = 16;
const MAX_ROUNDS = 32;
/** For all rounds together. */
const MAX_GATHERED_BYTES = 16 << 20;
const PATIENCE_MS = 60_000;

export class FanOut {
  /** By originator and `gid`, so that a request that comes back through another CSE rejoins its round. */
  readonly #rounds = new Map<string, Round>();
  /** The requests that were made here for members. */
  readonly #shares = new WeakSet<Request>();
  readonly #repeats = new Repeats();
  #gathered = 0;

  constructor(
    private readonly gate: Gate,
    private readonly serve: (call: Call) => Eventually<Reply>,
    private readonly maxMembers: number,
  ) {}

  route(call: Call, target: Target): Promise<Reply> | undefined {
    const { request } = call;
    const id = readText(request.primitive, 'gid');
    if (id !== undefined && !this.#shares.has(request))
      this.#repeats.requireFirst(request, `${keyOf(call, id)} ${addressOf(target)}`);
    return target.virtual?.[0] === FAN_OUT_POINT ? this.#join(call, target, id ?? randomId('g')) : undefined;
  }

  async #join(call: Call, target: Target, id: string): Promise<Reply> {
    const key = keyOf(call, id);
    const round = this.#rounds.get(key) ?? this.#begin(call.request, id);
    if (!this.#shares.has(call.request) && !round.reach(addressOf(target))) throw repeated();
    this.#rounds.set(key, round);
    round.openGroups++;
    try {
      return await this.#spread(call, target, round);
    } finally {
      if (--round.openGroups === 0) {
        this.#rounds.delete(key);
        this.#gathered -= round.bytes;
      }
    }
  }

  #begin({ deadline = Infinity }: Request, id: string): Round {
    if (this.#rounds.size >= MAX_ROUNDS) throw busy('group requests');
    const left = deadline - this.gate.repository.clock.now();
    return new Round(id, this.maxMembers, Math.min(left, PATIENCE_MS));
  }

  async #spread(call: Call, target: Target, round: Round): Promise<Reply> {
    const { request } = call;
    const { members, visible } = await this.gate.read(call, target, needsOf(request), (admission) => {
      const chosen = membersFor(request, admission.target.resource, this.gate.repository.tree);
      round.enter(chosen.length);
      return { members: chosen, visible: admission.permit.visible };
    });
    const path = target.virtual?.slice(1) ?? [];
    const answers: Reply[][] = [];
    for (const batch of batchesOf(members, path)) {
      if (answers.length > 0) await nextTurn();
      answers.push(...(await Promise.all(batch.map((member) => this.#ask(call, member, path, round)))));
    }
    const responses = answers.flat().map((response) => shown(response, visible));
    const pc = { 'm2m:agr': { 'm2m:rsp': responses } };
    return { rsc: Status.ok, pc, ...(round.partial && { cnst: PARTIAL }) };
  }

  /** One answer, or those of a group within the group. Never rejects. */
  async #ask(call: Call, member: string, path: readonly string[], round: Round): Promise<Reply[]> {
    const { request } = call;
    let response: Reply;
    try {
      const share = this.#shareOf(request, [member, ...path].join('/'), round);
      response = await this.serve({ ...call, request: share });
    } catch (error) {
      response = failureOf(request.primitive, error);
    }
    const aggregate = isFields(response.pc) ? response.pc['m2m:agr'] : undefined;
    const inner = isFields(aggregate) ? aggregate['m2m:rsp'] : undefined;
    if (!Array.isArray(inner)) return [this.#gather({ ...response, rqi: request.id, fr: member }, round)];
    const isLocal = parseAddress(member, this.gate.repository.tree.home).local;
    const responses = inner.filter(isResponse).map((each) => ({ ...each, rqi: request.id }));
    return isLocal ? responses : responses.map((each) => this.#gather(each, round));
  }

  #shareOf(request: Request, address: string, round: Round): Request {
    if (!round.reach(address)) throw repeated();
    if (round.isOverdue) throw new RequestError(Status.requestTimeout, 'time ran out before this member');
    const fragment = /#.*/s.exec(textOf(request.primitive.to) ?? '')?.[0] ?? '';
    // With one ID for all, another CSE would take every member's request but the first for a redelivery.
    // The beginning is kept, since forwarding counts hops there.
    const id = randomId(`${request.id.slice(0, 16)}-`);
    const primitive = {
      ...request.primitive,
      to: address + fragment,
      rqi: id,
      gid: round.id,
      grtm: undefined,
    };
    const share = { ...request, primitive, id, to: parseAddress(address, this.gate.repository.tree.home) };
    this.#shares.add(share);
    return share;
  }

  /** Without room for its content, a response still tells how the request ended. */
  #gather(response: Reply, round: Round): Reply {
    const bytes = weightOf(response.pc);
    if (this.#gathered + bytes > MAX_GATHERED_BYTES) {
      round.partial = true;
      return { ...response, pc: undefined, cnst: PARTIAL };
    }
    this.#gathered += bytes;
    round.bytes += bytes;
    return response;
  }
}

function keyOf({ caller: { originator } }: Call, id: string): string {
  return `${originator.id ?? originator.from} ${id}`;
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

/** An `aca` in the group's rules narrows what the members' own rules show. */
function shown(response: Reply, visible: ReadonlySet<string> | undefined): Reply {
  if (!visible || !isSuccess(response.rsc) || !isFields(response.pc)) return response;
  const entries = Object.entries(response.pc).map(
    ([root, value]) =>
      [root, isFields(value) && root !== 'm2m:rrl' ? restrict(value, visible) : value] as const,
  );
  return { ...response, pc: Object.fromEntries(entries) };
}
