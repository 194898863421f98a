import type { AccessEnforcer } from '../../cse/access-enforcer.js';
import type { Route } from '../../cse/cse.js';
import { retrieveAttributes } from '../../cse/operations/retrieve.js';
import { andThen, type MaybePromise, type Reply, type RequestContext } from '../../cse/request-context.js';
import { PARTIAL } from '../../cse/result-content.js';
import { ResultContent } from '../../protocol/request.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import type { Target } from '../../resources/resolve-target.js';
import { RequestError } from '../../util/request-error.js';
import { isFields } from '../../util/value.js';
import type { RequestTable } from './request-table.js';
import type { ResultAccess } from './result-access.js';

/** Adds the two contents to a `<request>`. They are kept outside the tree, so no listing or notification holds them. */
export class RequestRoute implements Route {
  constructor(
    private readonly enforcer: AccessEnforcer,
    private readonly table: RequestTable,
    private readonly access: ResultAccess,
  ) {}

  route(call: RequestContext, target: Target): MaybePromise<Reply> | undefined {
    const { operation, resourceType, resultContent } = call.request;
    if (operation === 'create' && resourceType === ResourceType.request)
      throw new RequestError(
        Status.operationNotAllowed,
        'a <request> is made only by a non-blocking request',
      );
    const { type, serial } = target.resource;
    if (
      type !== ResourceType.request ||
      operation !== 'retrieve' ||
      resultContent !== ResultContent.attributes
    )
      return undefined;
    return andThen(retrieveAttributes(this.enforcer, call, target), (reply) => {
      const shown = isFields(reply.pc) ? reply.pc['m2m:req'] : undefined;
      const stored = this.table.get(serial);
      if (!isFields(shown) || !stored) return reply;
      const whole = { ...shown };
      const isWanted = call.request.named?.includes('pc') ?? true;
      if (
        stored.sentContent !== undefined &&
        isWanted &&
        this.access.mayRead(call.caller, { author: stored.author })
      )
        whole.pc = stored.sentContent;
      if (stored.content !== undefined && isFields(shown.ors)) {
        const content = this.access.mayRead(call.caller, stored) ? { pc: stored.content } : { cnst: PARTIAL };
        whole.ors = { ...shown.ors, ...content };
      }
      return { ...reply, pc: { 'm2m:req': whole } };
    });
  }
}
