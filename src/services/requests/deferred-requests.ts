// Takes the requests that are not served at once: non-blocking ones (TS-0004 clause 7.3.2.2), and those with `oet`.
// Each passes the whole pipeline, and so is authorized, only when it runs.
import { setTimeout as sleep } from 'node:timers/promises';
import { accountOf } from '../../authentication/originator.js';
import type { Core } from '../../cse/core.js';
import type { Resume } from '../../cse/cse.js';
import type { Feature } from '../../cse/feature.js';
import type { Reply, RequestContext } from '../../cse/request-context.js';
import { asImmediate, type Deferral, ResponseType } from '../../protocol/deferral.js';
import { badRequest, busy } from '../../protocol/errors.js';
import type { RequestPrimitive } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { formatTimestamp, parseTimestamp } from '../../protocol/time.js';
import { NEWEST_FIRST } from '../../resources/filter.js';
import { findTarget } from '../../resources/resolve-target.js';
import type { Change } from '../../resources/resource-writer.js';
import { RequestStatus } from '../../resources/types/request.js';
import { estimateBytes, type Resource, type StoredAuthor } from '../../store/resource.js';
import { Quota } from '../../util/quota.js';
import { RequestError } from '../../util/request-error.js';
import { maskPassword } from '../../util/url-password.js';
import { asString, type Fields, mapLeaves } from '../../util/value.js';
import { RequestRoute } from './request-route.js';
import { DEFAULT_PERIOD_MS, lapseError, RequestRunner, RESERVED_BYTES } from './request-runner.js';
import { partyOf, RequestTable, type StoredRequest } from './request-table.js';
import { ResultAccess } from './result-access.js';
import { type Delivery, ResultSender } from './result-sender.js';

const MAX_BLOCKING_MS = 60_000;
const DAY_MS = 86_400_000;
const MAX_DAYS = 31;
/** The members of `mi`. Tokens are left out, since they are secrets. */
const META_INFORMATION = 'ty ot rqet rset oet rp rcn ec da gid fc drt rids tqi rvi vsi'.split(' ');

export class DeferredRequests implements Feature {
  readonly sender: ResultSender;
  readonly route: RequestRoute;
  readonly #table: RequestTable;
  readonly #runner: RequestRunner;
  readonly #resume: Resume;
  readonly #blocked = new Quota({ total: 256, each: 16, whenFull: () => busy('requests with oet') });
  #isClosed = false;

  constructor(
    private readonly core: Omit<Core, 'cse'>,
    delivery: Delivery,
  ) {
    const access = new ResultAccess(core);
    const table = (this.#table = new RequestTable(core.store));
    const sender = (this.sender = new ResultSender(core, table, access, delivery));
    this.#runner = new RequestRunner(core, { table, access, sender, resume: delivery.resume });
    this.route = new RequestRoute(core.enforcer, table, access);
    this.#resume = delivery.resume;
  }

  start(): void {
    this.#runner.start();
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.#runner.close();
  }

  async accept(call: RequestContext, deferral: Deferral): Promise<Reply> {
    const { authorValidity, enforcer, clock } = this.core;
    const author = authorValidity.record(enforcer.authorOf(call.caller));
    const primitive = asImmediate(call.request.primitive, clock.now());
    const { via, identity } = call.peer;
    const isProved = author.authenticated || author.admin || identity !== undefined || via === 'uplink';
    if (author.id === undefined || (!isProved && author.registration === undefined))
      throw new RequestError(
        Status.noPrivilege,
        'requests are kept for later only for registered or proved originators',
      );
    if (deferral.responseType !== ResponseType.blocking)
      return this.#store(call, deferral, { author, primitive, isProved });
    if (deferral.executeAt - clock.now() > MAX_BLOCKING_MS)
      throw badRequest('oet is more than a minute away, so the request must be non-blocking (rt 1 or 2)');
    const wait = (): Promise<void> => this.#waitFor(deferral.executeAt, author);
    await this.#blocked.run(partyOf(author), 1, wait, accountOf(author));
    return this.#resume(primitive, call.peer);
  }

  /** Deleting a `<request>` cancels it (TS-0004 clause 7.4.12.2.4). */
  checkChange(change: Change): void {
    const { type, serial, attributes } = change.resource;
    if (type !== ResourceType.request || change.kind !== 'deleted' || change.author === 'expiry') return;
    if (this.#table.get(serial)?.started || attributes.rs === RequestStatus.forwarded)
      throw new RequestError(Status.unableToRecall, 'the request is running or has been passed on');
  }

  onChange({ kind, resource: { type, serial } }: Change): void {
    const request = type === ResourceType.request && kind === 'deleted' && this.#table.get(serial);
    if (!request) return;
    this.#table.remove(serial);
    this.core.store.afterWrite((committed) => committed && this.#runner.cancel(serial, request));
  }

  async #waitFor(time: number, author: StoredAuthor): Promise<void> {
    // By the monotonic clock, so that setting the date cannot make it wait for longer.
    for (const end = performance.now() + time - this.core.clock.now() + 1; performance.now() < end;) {
      await sleep(Math.min(end - performance.now(), 250));
      if (this.#isClosed) throw new RequestError(Status.internalError, 'not run: the gateway is stopping');
    }
    const lapse = lapseError(this.core, author);
    if (lapse) throw lapse;
  }

  async #store(
    call: RequestContext,
    { responseType, executeAt, keepUntil, recipients }: Deferral,
    known: { author: StoredAuthor; primitive: RequestPrimitive; isProved: boolean },
  ): Promise<Reply> {
    const { tree, typeRegistry, clock, home, writeUnlessBusy } = this.core;
    const { to, deadline, primitive: sent } = call.request;
    if (findTarget(to, tree, typeRegistry)?.resource.type === ResourceType.request)
      throw badRequest('a request for a <request> must be blocking');
    if (NEWEST_FIRST in (call.request.criteria ?? {})) throw badRequest('a request with la must be blocking');
    const startBy = deadline ?? executeAt + DEFAULT_PERIOD_MS;
    if (Math.max(startBy, keepUntil ?? 0) > clock.now() + MAX_DAYS * DAY_MS)
      throw badRequest(`a request and its result are kept for at most ${MAX_DAYS} days`);
    const { via, address, identity, sender } = call.peer;
    const targets = [...new Set(recipients ?? [known.author.from])];
    const request: StoredRequest = {
      ...known,
      peer: { via, address, identity, sender },
      bytes: RESERVED_BYTES + estimateBytes(sent) + targets.length * RESERVED_BYTES,
      sentContent:
        sent.pc && mapLeaves(sent.pc, (leaf) => (typeof leaf === 'string' ? maskPassword(leaf) : leaf)),
      executeAt,
      startBy,
      needsDate: parseTimestamp(asString(sent.oet) ?? '') !== undefined,
      keepUntil,
      recipients: targets,
    };
    await this.sender.check(request);
    const rt = { rtv: responseType, ...(recipients?.length && { nu: recipients.map(maskPassword) }) };
    const { serial, id } = await writeUnlessBusy(accountOf(known.author), () =>
      this.#create(request, sent, rt),
    );
    this.#runner.schedule(serial, request);
    const isLocal = known.author.relayedBy === undefined;
    return {
      rsc: responseType === ResponseType.synch ? Status.acceptedSynch : Status.acceptedAsynch,
      pc: { 'm2m:uri': isLocal ? id : `${home.id}/${id}` },
      rset: sent.rset,
    };
  }

  #create(request: StoredRequest, sent: RequestPrimitive, rt: Fields): Resource {
    const { tree, typeRegistry, writer } = this.core;
    if (!this.#table.hasRoom(request, request.bytes)) throw busy('non-blocking requests and results');
    const { author, startBy, executeAt } = request;
    const meta = META_INFORMATION.filter((name) => sent[name] !== undefined).map(
      (name) => [name, sent[name]] as const,
    );
    const given = {
      // So after a power cut of up to a day, its originator learns that it was missed. A result sets its own time.
      et: formatTimestamp(startBy + DAY_MS),
      lbl: [author.from],
      op: sent.op,
      tg: sent.to,
      org: author.from,
      rid: sent.rqi,
      mi: { ...Object.fromEntries(meta), rt },
      rs: RequestStatus.pending,
      ors: { rsc: Status.accepted, rqi: sent.rqi },
    };
    const definition = typeRegistry.get(ResourceType.request);
    const resource = writer.create(tree.base, { definition, given }, writer.gateway);
    if (resource.expires <= executeAt) throw badRequest('oet is later than any resource may live here');
    this.#table.put(resource.serial, request);
    return resource;
  }
}
