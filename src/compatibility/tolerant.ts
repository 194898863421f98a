// Rewrites every spelling of a request that has one meaning into the standard's. It refuses and permits nothing.
import { randomUUID } from 'node:crypto';
import { spelledNumber, tolerantResponse } from '../protocol/dialect.js';
import { millisecondsOf } from '../protocol/duration.js';
import type { RequestPrimitive } from '../protocol/primitive.js';
import { ResourceType } from '../protocol/resource-types.js';
import { count, flag, listOf, mapOf, text, type Validator } from '../util/validate.js';
import { type Fields, getOwn, isFields } from '../util/value.js';
import { respellMembers } from './spelling.js';
import { type AddressContext, withStandardAddress } from './tolerant-address.js';

const each = (kind: Validator, names: string): Record<string, Validator> =>
  Object.fromEntries(names.split(' ').map((name) => [name, kind]));

// These tables name only the members that have other spellings. The CSE checks the whole.
const PARAMETERS = new Map(
  Object.entries({
    ...each(count, 'op ty rcn drt ec'),

    ...each(flag, 'da tqi'),
    rt: mapOf({ rtv: count, nu: listOf(text) }),
    fc: mapOf({
      ...each(count, 'fu fo lim lvl ofst sts stb sza szb'),
      ...each(listOf(count), 'ty chty pty'),
    }),
  }),
);
const CONTEXT = mapOf({ actw: listOf(text), acip: mapOf(each(listOf(text), 'ipv4 ipv6')), acl: count });
const RULE = mapOf({ acor: listOf(text), acop: count, acaf: flag, acco: listOf(CONTEXT) });
const PRIVILEGES = each(mapOf({ acr: listOf(RULE) }), 'pv pvs');

export function tolerantRequest(sent: RequestPrimitive, context: AddressContext): RequestPrimitive {
  let request = withStandardAddress(
    respellMembers(sent, (name) => PARAMETERS.get(name)),
    context,
  );
  if ((request.rqet ?? request.rset ?? request.oet ?? request.rp) !== undefined)
    request = withStandardTimes(request);
  if ((request.rqi ?? '') === '') request = { ...request, rqi: randomUUID() };
  const pc = isFields(request.pc) ? tolerantContent(request.pc, context) : request.pc;
  return pc === request.pc ? request : { ...request, pc };
}

/** A time from now as a duration, `PT2S`, or with a fraction, `2000.0`. */
function withStandardTimes(request: RequestPrimitive): RequestPrimitive {
  const respelled = { ...request };
  for (const name of ['rqet', 'rset', 'oet', 'rp']) {
    const milliseconds = millisecondsOf(request[name]) ?? spelledNumber(request[name]);
    if (milliseconds !== undefined) respelled[name] = Math.round(milliseconds);
  }
  return respelled;
}

function tolerantContent(content: Fields, { typeRegistry }: AddressContext): Fields {
  const [root = ''] = Object.keys(content);
  const given = content[root];
  if (!isFields(given)) return content;
  // An answer to a request that was fetched from a polling channel.
  if (root === 'm2m:rsp') return { ...content, [root]: tolerantResponse(given) };
  const definition = typeRegistry.byShortName(root);
  if (!definition) return content;
  const isPolicy = definition.type === ResourceType.accessControlPolicy;
  const spelled = respellMembers(
    given,
    (name) => (isPolicy ? getOwn(PRIVILEGES, name) : undefined) ?? getOwn(definition.attributes, name)?.check,
  );
  return spelled === given ? content : { ...content, [root]: spelled };
}
