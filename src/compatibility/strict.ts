// The letter of TS-0004, where the other dialects are more lenient. It only adds refusals.
import type { Route } from '../cse/cse.js';
import { SERIALIZATIONS } from '../protocol/codecs/index.js';
import { RequestError } from '../protocol/errors.js';
import type { ResponsePrimitive } from '../protocol/primitive.js';
import { ResourceType } from '../protocol/resource-types.js';
import { Status } from '../protocol/status.js';
import { anything, listOf, matching, oneOf, requireValid, type Validator } from '../util/validate.js';
import { asStrings, type Fields, getOwn, isFields } from '../util/value.js';
import { STANDARD_TRIGGERS, withFixedTriggers } from './triggers.js';

const nonEmpty = listOf(anything, 1);
const contentInfo = matching(
  /^[^:/\s]+\/[^:/]+:[0-2](:[0-5])?$/,
  'a media type and encoding such as text/plain:0',
);

/** TS-0004 table 6.3.3-1, for every type and then by the root of the content. */
const COMMON: Record<string, Validator> = {
  rn: matching(/^[A-Za-z0-9][\w.-]*$/, 'a letter or digit, then letters, digits and - . _'),
  lbl: nonEmpty,
  at: nonEmpty,
  aa: nonEmpty,
};
const BY_ROOT: Record<string, Record<string, Validator>> = {
  'm2m:ae': {
    api: matching(/^[NRr]/, 'an App-ID, which starts with N or R'),
    poa: nonEmpty,
    csz: listOf(oneOf('xml', ...SERIALIZATIONS), 1),
  },
  'm2m:csr': { poa: nonEmpty, csz: nonEmpty },
  'm2m:nod': { hael: nonEmpty, hsl: nonEmpty },
  'm2m:acp': { adri: nonEmpty, apri: nonEmpty, airi: nonEmpty },
  'm2m:cin': { cnf: contentInfo },
  'm2m:ts': { cnf: contentInfo },
};

/** Serves nothing itself. As a route, it also sees each member's share of a group request. */
export const strictChecks: Route = {
  route({ request: { operation, content }, caller }, { resource, virtual }): undefined {
    const changesBase =
      resource.type === ResourceType.cseBase && (operation === 'update' || operation === 'delete');
    // Clause 7.4.3.2. The admin is no AE, and has no other way to govern the CSEBase.
    if (changesBase && !virtual && !caller.originator.admin)
      throw new RequestError(Status.operationNotAllowed, 'the CSEBase cannot be updated or deleted');
    if (!isFields(content) || (operation !== 'create' && operation !== 'update')) return;
    for (const [root, given] of Object.entries(content)) if (isFields(given)) checkLetter(root, given);
  },
};

function checkLetter(root: string, given: Fields): void {
  for (const [name, kind] of Object.entries({ ...COMMON, ...getOwn(BY_ROOT, root) })) {
    const value = given[name] ?? undefined;
    if (value !== undefined) requireValid(name, kind, value);
  }
}

/** The CSEBase names its serializations as `json` and `cbor`, and no list of children is empty. */
export function strictResponse(response: ResponsePrimitive): ResponsePrimitive {
  const [root, body] = (isFields(response.pc) && Object.entries(response.pc)[0]) || [];
  if (root === undefined || !isFields(body)) return response;
  const shown = { ...body };
  if (root === 'm2m:cb' && body.csz)
    shown.csz = asStrings(body.csz).map((type) => type.replace('application/', ''));
  if (Array.isArray(body.ch) && body.ch.length === 0) delete shown.ch;
  return withFixedTriggers({ ...response, pc: { [root]: shown } }, STANDARD_TRIGGERS);
}
