// How the ACME CSE reads a request, where that differs from the standard.
import { Privilege } from '../policy/types.js';
import { badRequest } from '../protocol/errors.js';
import { Operation, type RequestPrimitive } from '../protocol/primitive.js';
import { parseDeadline } from '../protocol/time.js';
import { asString, type Fields, isFields, type Value } from '../util/value.js';

const PRIVILEGE_OF = new Map<Value | undefined, number>([
  [Operation.update, Privilege.update],
  [Operation.delete, Privilege.delete],
  [Operation.notify, Privilege.notify],
]);

export function acmeRequest(sent: RequestPrimitive, now: number): RequestPrimitive {
  const [rqet, rset] = [parseDeadline(sent.rqet, now), parseDeadline(sent.rset, now)];
  if (rqet !== undefined && rset !== undefined && rset < rqet) throw badRequest('rset cannot be before rqet');
  // A <request> lasts no longer than the request itself.
  const request =
    sent.rt !== undefined && (sent.rp ?? sent.rset) === undefined ? { ...sent, rp: sent.rqet } : sent;
  const [root, given] = (isFields(request.pc) && Object.entries(request.pc)[0]) || [];
  if (!isFields(request.pc) || !isFields(given)) return request;
  if (root === 'm2m:cnt' && isFields(given.loc) && /[[,]\s*-?\d+\s*[\],]/.test(asString(given.loc.crd) ?? ''))
    throw badRequest('each number in crd needs a decimal point, as the ACME CSE demands');
  if (root !== 'm2m:sub' || !isFields(given.enc)) return request;
  return { ...request, pc: { ...request.pc, [root]: withStandardCriteria(given, given.enc) } };
}

/** In `om`, `ops` is one operation and not a sum of privileges. `nct` may stand among the criteria. */
function withStandardCriteria(given: Fields, { nct, ...enc }: Fields): Fields {
  if (Array.isArray(enc.om))
    enc.om = enc.om.map((each) =>
      isFields(each) && PRIVILEGE_OF.has(each.ops) ? { ...each, ops: PRIVILEGE_OF.get(each.ops) } : each,
    );
  return { ...given, enc, ...(nct !== undefined && given.nct === undefined && { nct }) };
}
