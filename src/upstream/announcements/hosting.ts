// The announced types, as the IN role hosts them (TS-0004 clause 7.4.26).
import { type Call, type Eventually, type Reply, when } from '../../cse/call.js';
import type { Core } from '../../cse/core.js';
import { parseAddress, readAddress } from '../../protocol/address.js';
import { badRequest, RequestError } from '../../protocol/errors.js';
import { ResultContent } from '../../protocol/request.js';
import { ANNOUNCED, isInstanceType, ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { quote, textOf } from '../../protocol/value.js';
import {
  type Attribute,
  type AttributeTable,
  generated,
  governed,
  optional,
  required,
  universal,
  writeOnce,
} from '../../resources/attributes.js';
import { listOf, text, uri } from '../../resources/checks.js';
import type { Definition, Draft } from '../../resources/definition.js';
import type { Change } from '../../resources/editor.js';
import { registeredCse } from '../../resources/registrations.js';
import type { Target } from '../../resources/target.js';
import { presentTally } from '../../resources/types/container.js';
import { measureContent } from '../../resources/types/content-instance.js';
import { cseIdOf } from '../remote-cse.js';
import { BASE_COPY, BASE_COPY_SUFFIX, baseCopyName, type Kind, KINDS } from './kinds.js';

const common: AttributeTable = { ...universal, lnk: writeOnce(required(uri)) };

const baseCopy: Definition = {
  type: BASE_COPY,
  name: 'CSEBaseAnnc',
  root: 'm2m:cbA',
  prefix: 'cba',
  parents: [ResourceType.cseBase],
  attributes: {
    ...common,
    ...governed,
    srv: optional(listOf(text)),
    poa: optional(listOf(uri)),
    csi: optional(uri),
  },
  settle: checkAnnouncer,
};

export function hostAnnouncements(core: Core): void {
  const { catalog, editor, cse } = core;
  catalog.add(baseCopy, ...[...KINDS].map(([type, kind]) => copyOf(catalog.get(type), kind)));
  cse.addRoute((call, target) =>
    call.request.resultContent === ResultContent.original && target.resource.type > ANNOUNCED
      ? retrieveOriginal(core, call, target)
      : undefined,
  );
  editor.onChange((change) => {
    if (change.kind === 'created') reserveBaseName(core, change);
    else if (change.kind === 'deleted' && change.resource.type === ResourceType.remoteCse)
      forget(core, change);
  });
}

function copyOf(original: Definition, { root, always, optional: chosen }: Kind): Definition {
  const instance = isInstanceType(original.type);
  const inherited = [...always, ...chosen].flatMap((name): [string, Attribute][] => {
    const check = name === 'aei' ? uri : original.attributes[name]?.check;
    return check ? [[name, optional(check)]] : [];
  });
  const below = original.parents.filter((type) => KINDS.has(type)).map((type) => type + ANNOUNCED);
  return {
    type: original.type + ANNOUNCED,
    name: `${original.name}Annc`,
    root,
    prefix: root.slice('m2m:'.length).toLowerCase(),
    parents: instance ? below : [...below, BASE_COPY, ResourceType.remoteCse],
    attributes: {
      ...common,
      ...Object.fromEntries(inherited),
      // A policy's copy gets acpi too: its pvs were written for another CSE, and its parent's may be wider.
      ...(instance ? { st: generated, cs: generated } : governed),
      ...(original.holds && { st: generated, cni: generated, cbs: generated }),
    },
    ...(original.holds && { holds: original.holds + ANNOUNCED, present: presentTally }),
    settle(draft) {
      checkAnnouncer(draft);
      if (instance) measureContent(draft);
    },
  };
}

/** A copy is believed to be the original's, so only the CSE that has the original may make one. */
function checkAnnouncer({ current, parent, attributes, author, tree }: Draft): void {
  if (current) return;
  const link = readAddress(textOf(attributes.lnk) ?? '', tree.home);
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
function forget({ tree, editor, home }: Core, { resource }: Change): void {
  const id = cseIdOf(resource, home);
  for (const copy of tree.children(tree.base, BASE_COPY))
    if (copy.creator === id) editor.remove(copy, editor.gateway);
}

/** `rcn` 7. The request goes on as its originator's own, so the original's rules decide too. */
function retrieveOriginal({ gate, cse, home }: Core, call: Call, target: Target): Eventually<Reply> {
  const link = gate.read(
    call,
    target,
    ({ resource, alias }) => [{ operation: 'retrieve', resource, alias }],
    (admission) => textOf(admission.target.resource.attributes.lnk) ?? '',
  );
  return when(link, (to) => {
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
