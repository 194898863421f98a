// The announced types, as the IN role hosts them (TS-0004 clause 7.4.26).
import { type RequestContext, type MaybePromise, type Reply, andThen } from '../../cse/request-context.js';
import type { Core } from '../../cse/core.js';
import { parseAddress, readAddress } from '../../protocol/address.js';
import { badRequest, RequestError } from '../../protocol/errors.js';
import { ResultContent } from '../../protocol/request.js';
import { ANNOUNCED, isInstanceType, ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { quote, asString } from '../../protocol/value.js';
import {
  type Attribute,
  type AttributeTable,
  readOnly,
  accessControlAttributes,
  optional,
  required,
  universalAttributes,
  writeOnce,
} from '../../resources/attributes.js';
import { uri } from '../../protocol/data-types.js';
import { listOf, text } from '../../util/validate.js';
import type { ResourceTypeDefinition, Draft } from '../../resources/resource-type.js';
import type { Change } from '../../resources/resource-writer.js';
import { registeredCse } from '../../resources/find-registration.js';
import type { Target } from '../../resources/resolve-target.js';
import { presentTally } from '../../resources/types/container.js';
import { measureContent } from '../../resources/types/content-instance.js';
import { cseIdOf } from '../../network/routing/remote-cse.js';
import {
  BASE_COPY,
  BASE_COPY_SUFFIX,
  baseCopyName,
  type AnnounceableType,
  KINDS,
} from './announceable-types.js';

const common: AttributeTable = { ...universalAttributes, lnk: writeOnce(required(uri)) };

const cseBaseAnnc: ResourceTypeDefinition = {
  type: BASE_COPY,
  name: 'CSEBaseAnnc',
  shortName: 'm2m:cbA',
  prefix: 'cba',
  parents: [ResourceType.cseBase],
  attributes: {
    ...common,
    ...accessControlAttributes,
    srv: optional(listOf(text)),
    poa: optional(listOf(uri)),
    csi: optional(uri),
  },
  beforeSave: checkAnnouncer,
};

export function hostAnnouncements(core: Core): void {
  const { typeRegistry, writer, cse } = core;
  typeRegistry.add(
    cseBaseAnnc,
    ...[...KINDS].map(([type, kind]) => announcedTypeOf(typeRegistry.get(type), kind)),
  );
  cse.addRoute((call, target) =>
    call.request.resultContent === ResultContent.original && target.resource.type > ANNOUNCED
      ? retrieveOriginal(core, call, target)
      : undefined,
  );
  writer.onChange((change) => {
    if (change.kind === 'created') reserveBaseName(core, change);
    else if (change.kind === 'deleted' && change.resource.type === ResourceType.remoteCse)
      forget(core, change);
  });
}

function announcedTypeOf(
  original: ResourceTypeDefinition,
  { root, always, optional: chosen }: AnnounceableType,
): ResourceTypeDefinition {
  const instance = isInstanceType(original.type);
  const inherited = [...always, ...chosen].flatMap((name): [string, Attribute][] => {
    const check = name === 'aei' ? uri : original.attributes[name]?.check;
    return check ? [[name, optional(check)]] : [];
  });
  const below = original.parents.filter((type) => KINDS.has(type)).map((type) => type + ANNOUNCED);
  return {
    type: original.type + ANNOUNCED,
    name: `${original.name}Annc`,
    shortName: root,
    prefix: root.slice('m2m:'.length).toLowerCase(),
    parents: instance ? below : [...below, BASE_COPY, ResourceType.remoteCse],
    attributes: {
      ...common,
      ...Object.fromEntries(inherited),
      // A policy's copy gets acpi too: its pvs were written for another CSE, and its parent's may be wider.
      ...(instance ? { st: readOnly, cs: readOnly } : accessControlAttributes),
      ...(original.instanceType && { st: readOnly, cni: readOnly, cbs: readOnly }),
    },
    ...(original.instanceType && {
      instanceType: original.instanceType + ANNOUNCED,
      addComputedAttributes: presentTally,
    }),
    beforeSave(draft) {
      checkAnnouncer(draft);
      if (instance) measureContent(draft);
    },
  };
}

/** A copy is believed to be the original's, so only the CSE that has the original may make one. */
function checkAnnouncer({ current, parent, attributes, author, tree }: Draft): void {
  if (current) return;
  const link = readAddress(asString(attributes.lnk) ?? '', tree.home);
  if (!link || link.local)
    throw badRequest(`lnk must be an address on another CSE, not ${quote(attributes.lnk)}`);
  const ownPlace = parent?.type === ResourceType.cseBase || parent?.creator === author.id;
  if (author.admin || (link.host === author.id && ownPlace && registeredCse(tree, link.host))) return;
  throw new RequestError(
    Status.noPrivilege,
    'only a registered CSE can announce, and only its own resources in its own place',
  );
}

/** A gateway finds its `<CSEBaseAnnc>` by name, so nobody else may take that name. */
function reserveBaseName({ tree }: Core, { resource, author }: Change & { kind: 'created' }): void {
  if (!resource.name.endsWith(BASE_COPY_SUFFIX) || resource.parent !== tree.base.serial || author.admin)
    return;
  if (resource.type !== BASE_COPY || resource.name !== baseCopyName(resource.creator))
    throw new RequestError(Status.conflict, `the name ${resource.name} is reserved for announcements`);
}

/** Nobody would keep the copies of a CSE that is no longer registered up to date. */
function forget({ tree, writer, home }: Core, { resource }: Change): void {
  const id = cseIdOf(resource, home);
  for (const copy of tree.children(tree.base, BASE_COPY))
    if (copy.creator === id) writer.remove(copy, writer.gateway);
}

/** `rcn` 7. The request goes on as its originator's own, so the original's rules decide too. */
function retrieveOriginal(
  { enforcer, cse, home }: Core,
  call: RequestContext,
  target: Target,
): MaybePromise<Reply> {
  const link = enforcer.read(
    call,
    target,
    ({ resource, alias }) => [{ operation: 'retrieve', resource, alias }],
    (admission) => asString(admission.target.resource.attributes.lnk) ?? '',
  );
  return andThen(link, (to) => {
    const { request } = call;
    const pc = request.named && { 'm2m:atrl': [...request.named] };
    const primitive = { ...request.primitive, to, pc, rcn: ResultContent.attributes };
    const onward = {
      ...request,
      primitive,
      to: parseAddress(to, home),
      resultContent: ResultContent.attributes,
    };
    return cse.forward({ ...call, request: onward });
  });
}
