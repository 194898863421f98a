// A Notify for an <AE> goes on to the AE itself (TS-0004 clause 7.3.3.9).
import { accountOf } from '../authentication/originator.js';
import type { Caller } from '../authorization/types.js';
import type { RequiredAccess } from '../cse/access-enforcer.js';
import type { Core } from '../cse/core.js';
import type { Route } from '../cse/cse.js';
import { andThen, type RequestContext } from '../cse/request-context.js';
import { badRequest, busy } from '../protocol/errors.js';
import { absoluteId } from '../protocol/identifiers.js';
import { ResourceType } from '../protocol/resource-types.js';
import { Status } from '../protocol/status.js';
import { estimateBytes, type Resource } from '../store/resource.js';
import { Quota } from '../util/quota.js';
import { RequestError } from '../util/request-error.js';
import { asString, asStrings, type Fields, isFields, type Value } from '../util/value.js';
import { sendWithin } from './deadline.js';
import type { OutboundClient } from './outbound-client.js';

/** What a waiting request holds besides its content. */
const REQUEST_BYTES = 16 << 10;

const needs: RequiredAccess = ({ resource }) => [{ operation: 'notify', resource }];

export function retargeting(
  core: Pick<Core, 'home' | 'authorizer' | 'enforcer' | 'clock'>,
  outbound: OutboundClient,
): Route {
  const quota = new Quota({ total: 8 << 20, each: 1 << 20, whenFull: () => busy('notifications') });
  const route: Route['route'] = (call, target) => {
    const { request, caller } = call;
    const { resource } = target;
    if (request.operation !== 'notify' || resource.type !== ResourceType.ae || target.virtual)
      return undefined;
    const admitted = core.enforcer.read(call, target, needs, () => {
      if (!isFields(request.content)) throw badRequest('a Notify needs content');
      requireCreators(core, call, resource);
    });
    return andThen(admitted, () =>
      quota.run(
        resource.id,
        REQUEST_BYTES + estimateBytes(request.content),
        async () => {
          // Tokens and the like were meant for this CSE, and stay here.
          const { op, ot, ec, pc } = request.primitive;
          const to = `${core.home.id}/${resource.id}`;
          const onward = {
            op,
            to,
            fr: caller.originator.from,
            rqi: request.id,
            rvi: releaseFor(resource, request.release),
            ot,
            ec,
            pc,
          };
          const left = (request.deadline ?? Infinity) - core.clock.now();
          const response = await sendWithin(left, outbound.timeoutMs, (timeoutMs) =>
            outbound.toEntity(resource, onward, { timeoutMs }),
          );
          return { rsc: response.rsc, pc: response.pc };
        },
        accountOf(caller.originator),
      ),
    );
  };
  return { route };
}

/** No later a release than the AE knows. Release 1 has no such parameter (TS-0004 clause 7.3.2.6). */
function releaseFor({ attributes }: Resource, asked: string): string | undefined {
  const known = asStrings(attributes.srv).filter((release) => release <= asked);
  const release = known.sort().at(-1) ?? asked;
  return release === '1' ? undefined : release;
}

/** Each subscriber named in `cr` needs NOTIFY too, so that it cannot use its CSE's privilege (clause 7.5.1.2.3). */
function requireCreators(
  { authorizer, home }: Pick<Core, 'home' | 'authorizer'>,
  { request, caller }: RequestContext,
  resource: Resource,
): void {
  for (const from of new Set(notificationsIn(request.content).flatMap(({ cr }) => asString(cr) ?? []))) {
    const id = absoluteId(from, home);
    if (caller.originator.admin || id === caller.originator.id) continue;
    const originator = { from, id, authenticated: false, admin: false };
    const creator: Caller = { originator, circumstances: {}, time: caller.time, limits: 'none' };
    if (!authorizer.decide(creator, { operation: 'notify', resource })) {
      const cause = 'the creator of the subscription has no NOTIFY privilege here';
      throw new RequestError(Status.subscriptionCreatorHasNoPrivilege, cause);
    }
  }
}

function notificationsIn(content: Value | undefined): Fields[] {
  if (!isFields(content)) return [];
  const batch = content['m2m:agn'];
  const all = [content['m2m:sgn'], ...(isFields(batch) ? [batch['m2m:sgn'], batch.sgn] : [])];
  return all.flat().filter((each) => isFields(each));
}
