// Sends the result of an asynchronous request (TS-0004 clause 7.5.1.2.5).
import { accountOf } from '../../authentication/originator.js';
import type { Core } from '../../cse/core.js';
import type { Resume } from '../../cse/cse.js';
import { PARTIAL } from '../../cse/result-content.js';
import type { Router } from '../../cse/router.js';
import type { OutboundClient, OutboundOptions } from '../../network/outbound-client.js';
import { type DeliveryResult, type OutboxMessage, verdictOf } from '../../network/outbox/message.js';
import type { Outbox } from '../../network/outbox/outbox.js';
import { uri } from '../../protocol/data-types.js';
import { absoluteId, spRelativeId } from '../../protocol/identifiers.js';
import { Operation, type RequestPrimitive, type ResponsePrimitive } from '../../protocol/primitive.js';
import { isUrl } from '../../protocol/schemes.js';
import { registeredAe } from '../../resources/find-registration.js';
import type { StoredAuthor } from '../../store/resource.js';
import { withoutLogin } from '../../util/url-password.js';
import { listOf, within } from '../../util/validate.js';
import { asNumber, isFields } from '../../util/value.js';
import type { RequestTable, StoredRequest } from './request-table.js';
import type { ResultAccess } from './result-access.js';

export const RESULT = 'result';

const readRecipients = listOf(uri, 0, 16);

export interface Delivery {
  readonly outbox: Outbox;
  readonly outbound: OutboundClient;
  readonly router: Router;
  readonly resume: Resume;
}

export class ResultSender {
  constructor(
    private readonly core: Pick<Core, 'tree' | 'home' | 'authorValidity'>,
    private readonly table: RequestTable,
    private readonly access: ResultAccess,
    private readonly delivery: Delivery,
  ) {}

  /** Throws for a URL to which the author may not send. */
  async check({ author, recipients }: StoredRequest): Promise<void> {
    within('nu', () => readRecipients([...recipients]));
    for (const url of recipients.filter(isUrl)) await this.delivery.outbound.check(url, optionsOf(author));
  }

  /** Inside the write of the result. The messages only point to it, so they end with the `<request>`. */
  post(serial: number, { author, recipients }: StoredRequest): void {
    const sender = accountOf(author);
    for (const [index, recipient] of recipients.entries()) {
      const queueKey = { kind: RESULT, target: `${withoutLogin(recipient)} for ${sender}` };
      this.delivery.outbox.enqueue(queueKey, {
        request: {},
        note: { serial, index },
        account: { sender, source: sender },
      });
    }
  }

  async deliver({ request, note }: OutboxMessage): Promise<DeliveryResult> {
    const serial = asNumber(note?.serial) ?? 0;
    const stored = this.table.get(serial);
    const result = this.core.tree.at([serial, 0])?.attributes.ors;
    const recipient = stored?.recipients[asNumber(note?.index) ?? 0];
    if (!stored || !isFields(result) || recipient === undefined) return 'expired';
    if (this.core.authorValidity.lapseOf(stored.author) !== undefined) return 'withdrawn';
    const mayRead = this.access.mayRead(this.access.callerOf(stored.author), stored);
    const pc = { 'm2m:rsp': { ...result, ...(mayRead ? { pc: stored.content } : { cnst: PARTIAL }) } };
    return verdictOf(
      this.#send(recipient, stored, { rqi: request.rqi, op: Operation.notify, rvi: '3', pc }),
      () => false,
    );
  }

  async #send(
    to: string,
    { author, peer }: StoredRequest,
    request: RequestPrimitive,
  ): Promise<ResponsePrimitive> {
    const { tree, home } = this.core;
    const { outbound, router, resume } = this.delivery;
    if (isUrl(to))
      return outbound.toUrl(to, { ...request, to: withoutLogin(to), fr: home.id }, optionsOf(author));
    const id = absoluteId(to, home);
    // Anybody else gets it as a Notify from the originator, which needs the privilege for that.
    if (id === undefined || id !== author.id) return resume({ ...request, to, fr: author.from }, peer);
    const notify = { ...request, to: spRelativeId(id, home), fr: home.id };
    const ae = registeredAe(tree, id);
    return ae ? outbound.toEntity(ae, notify) : router.send(notify, outbound.timeoutMs);
  }
}

function optionsOf(author: StoredAuthor): OutboundOptions {
  return { owner: accountOf(author), byOperator: author.admin };
}
