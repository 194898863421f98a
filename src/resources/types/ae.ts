import { SERIALIZATIONS } from '../../protocol/codecs/index.js';
import { uri } from '../../protocol/data-types.js';
import { localStem } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { RequestError } from '../../util/request-error.js';
import { count, flag, listOf, map, matching, nonEmptyText, oneOf, text } from '../../util/validate.js';
import { quote } from '../../util/value.js';
import {
  accessControlAttributes,
  announceable,
  nodeLink,
  optional,
  readOnly,
  required,
  universalAttributes,
  writeOnce,
} from '../attributes.js';
import { geoCoordinates } from '../location.js';
import type { ResourceTypeDefinition } from '../resource-type.js';

/** An AE may list XML, although we cannot write it. */
const SERIALIZATION = new RegExp(`^(application/)?(${SERIALIZATIONS.join('|')}|xml)$`);

export const ae: ResourceTypeDefinition = {
  type: ResourceType.ae,
  name: 'AE',
  shortName: 'm2m:ae',
  prefix: 'C',
  parents: [ResourceType.cseBase],
  urlAttributes: ['poa'],
  attributes: {
    ...universalAttributes,
    ...accessControlAttributes,
    ...announceable,
    apn: optional(text),
    api: writeOnce(required(nonEmptyText)),
    aei: readOnly,
    poa: optional(listOf(uri)),
    or: optional(uri),
    nl: nodeLink,
    rr: required(flag),
    csz: optional(listOf(matching(SERIALIZATION, 'application/cbor, /json or /xml'))),
    // Required since Release 3, but older devices do not know it.
    srv: optional(listOf(matching(/^\d[a-z]?$/, 'a release such as 3'), 1)),
    esi: optional(map),
    mei: optional(text),
    regs: optional(oneOf(1, 2)),
    trps: optional(flag),
    scp: optional(listOf(text)),
    tren: optional(flag),
    ape: optional(map),
    tri: optional(count),
    trn: optional(count),
    loc: optional(geoCoordinates),
  },
  announce: {
    always: ['lbl', 'srv', 'esi'],
    optional: 'apn api aei poa regs trps or rr nl csz ape tren scp loc'.split(' '),
  },
  beforeSave(draft) {
    if (draft.current) return;
    const { tree, author } = draft;
    const stem = author.id === undefined ? undefined : localStem(author.id, tree.home);
    if (stem === undefined)
      throw new RequestError(Status.noPrivilege, `${quote(author.from)} is no AE-ID of this CSE`);
    if (tree.byId(stem) || stem === tree.home.name) {
      throw new RequestError(Status.alreadyRegistered, `${stem} is already registered`);
    }
    draft.id = draft.attributes.aei = stem;
  },
};
