// <remoteCSE>, TS-0004 clause 7.4.4.
import { uri } from '../../protocol/data-types.js';
import { badRequest } from '../../protocol/errors.js';
import { absoluteId, type CseIdentity, ownId, spRelativeId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import type { Resource } from '../../store/resource.js';
import { RequestError } from '../../util/request-error.js';
import { count, flag, listOf, map, matching, oneOf, text, wholeNumber } from '../../util/validate.js';
import { asString, quote } from '../../util/value.js';
import {
  accessControlAttributes,
  announceable,
  optional,
  required,
  universalAttributes,
  writeOnce,
} from '../attributes.js';
import { registrationOf, remoteCseResourceId } from '../find-registration.js';
import { geoCoordinates } from '../location.js';
import type { Draft, ResourceTypeDefinition, TypeExtension } from '../resource-type.js';

const MAX_POINTS_OF_ACCESS = 16;
const MAX_DESCENDANTS = 1024;

/** The virtual child through which a Postern sends batches to the Postern that it is registered with. */
export const BATCH_ENDPOINT = 'postern-sync';

const cseId = matching(/^(\/\/[A-Za-z0-9.-]+)?\/[\w.~-]+$/, 'a CSE-ID such as /mn-1');

export const remoteCse: ResourceTypeDefinition = {
  type: ResourceType.remoteCse,
  name: 'remoteCSE',
  shortName: 'm2m:csr',
  prefix: 'csr',
  parents: [ResourceType.cseBase],
  virtual: [BATCH_ENDPOINT],
  urlAttributes: ['poa'],
  attributes: {
    ...universalAttributes,
    ...accessControlAttributes,
    ...announceable,
    cst: writeOnce(optional(wholeNumber(1, 3))),
    poa: optional(listOf(uri, 0, MAX_POINTS_OF_ACCESS)),
    cb: writeOnce(required(uri)),
    csi: writeOnce(optional(cseId)),
    mei: optional(text),
    tri: optional(count),
    rr: required(flag),
    nl: optional(uri),
    trn: optional(count),
    csz: optional(listOf(text)),
    esi: optional(map),
    dcse: optional(listOf(cseId, 0, MAX_DESCENDANTS)),
    // Required since Release 3, but older CSEs do not know it.
    srv: optional(listOf(text, 1)),
    mtcc: optional(oneOf(1, 2)),
    egid: optional(text),
    tren: optional(flag),
    ape: optional(map),
    loc: optional(geoCoordinates),
  },
};

/** `upstream` is the absolute ID of this CSE's own registrar. */
export function remoteCseHooks(
  upstream: string | undefined,
  checkDescendants: (draft: Draft) => void,
): TypeExtension {
  return {
    type: ResourceType.remoteCse,
    beforeSave(draft) {
      if (!draft.current) identify(draft, upstream);
      if (draft.given.dcse !== undefined) checkDescendants(draft);
    },
  };
}

/** The absolute ID of the CSE that a `<remoteCSE>` stands for. */
export function cseIdOf({ attributes }: Pick<Resource, 'attributes'>, home: CseIdentity): string {
  return absoluteId(asString(attributes.csi) ?? '', home) ?? '';
}

/** Whether this is the gateway's own record of its registrar, as opposed to a CSE that registered here. */
export function isRegistrarRecord(resource: Resource): boolean {
  return resource.notes?.mirror === true;
}

function identify(draft: Draft, upstream: string | undefined): void {
  const { author, given, tree } = draft;
  const { home } = tree;
  const named = asString(given.csi);
  // The admin is no CSE, so what it registers is named in the content.
  const from = author.admin ? named : author.from;
  if (from === undefined) throw badRequest('csi must name the CSE that the admin registers');
  const id = cseId.accepts(from) ? absoluteId(from, home) : undefined;
  if (id === undefined)
    throw new RequestError(Status.operationNotAllowed, `only a CSE can register as one, not ${quote(from)}`);
  if (named !== undefined && absoluteId(named, home) !== id)
    throw badRequest(`csi is ${quote(named)}, but From is ${quote(from)}`);
  if (id === ownId(home) || (id === upstream && !author.gateway))
    throw new RequestError(Status.operationNotAllowed, `${from} is this CSE or its registrar`);
  if (registrationOf(tree, id))
    throw new RequestError(Status.alreadyRegistered, `${from} is already registered`);
  draft.id = remoteCseResourceId(id);
  draft.creator = id;
  draft.attributes.csi = spRelativeId(id, home);
  if (id === upstream) draft.notes.mirror = true;
}
