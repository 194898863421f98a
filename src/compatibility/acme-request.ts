// How the ACME CSE reads a request, where that differs from the standard.
import { badRequest } from '../protocol/errors.js';
import type { RequestPrimitive } from '../protocol/primitive.js';
import { parseDeadline } from '../protocol/time.js';
import { asString, isFields } from '../util/value.js';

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
  if (root !== 'm2m:sub' || !isFields(given.enc) || given.enc.nct === undefined) return request;
  // `nct` may stand among the criteria.
  const { nct, ...enc } = given.enc;
  return { ...request, pc: { ...request.pc, [root]: { nct, ...given, enc } } };
}
