// Stores an exported resource as it was: with its ID, creator and times, and its links unresolved.
import { badRequest } from '../../protocol/errors.js';
import { isInstanceType, ResourceType } from '../../protocol/resource-types.js';
import { NEVER } from '../../protocol/time.js';
import { draftOf } from '../../resources/build-draft.js';
import { RULE_LISTS } from '../../resources/compiled-policies.js';
import type { Repository } from '../../resources/repository.js';
import type { ResourceTypeDefinition } from '../../resources/resource-type.js';
import { measureContent } from '../../resources/types/content-instance.js';
import { EMPTY_STATS, parseInstanceId } from '../../store/instances.js';
import { BASE_SERIAL, NO_PARENT, NO_SERIAL, type Resource } from '../../store/resource.js';
import { getOwn, quote } from '../../util/value.js';
import type { ReadResource } from './export-format.js';

/** These stand beside `attributes` in a line. */
const TOP_LEVEL_MEMBERS = new Set(['ty', 'ri', 'pi', 'rn', 'ct', 'lt', 'et', 'st']);

/** Call inside a write. */
export function importResource(repository: Repository, line: ReadResource): void {
  const { records, typeRegistry } = repository;
  const resource = resourceOf(line);
  const definition = typeRegistry.of(resource);
  checkStored(definition, line);
  if (line.ty === ResourceType.cseBase) return importBase(repository, resource);

  // Read the tables directly, since the tree hides what has expired since the export. The sweep removes that later.
  const parentKey = line.pi === undefined ? undefined : records.indexes.ids.get(line.pi);
  const parent = parentKey && records.at(parentKey);
  if (!parent) throw badRequest(`its parent, pi ${quote(line.pi)}, is on no earlier line`);
  if (!definition.parents.includes(parent.type) && line.notes?.grantee === undefined)
    throw badRequest(`a <${definition.name}> cannot be under a <${typeRegistry.of(parent).name}>`);
  const namesake = records.withName(parent.serial, line.rn);
  if (records.indexes.ids.get(line.ri) || namesake?.id === line.ri)
    throw badRequest(`the ID ${line.ri} is on an earlier line too`);
  if (namesake) throw badRequest(`${line.pi} already has a child named ${line.rn}`);
  if (isInstanceType(line.ty)) importInstance(repository, definition, parent, resource);
  else importChild(repository, definition, parent, resource, line);
}

function resourceOf(line: ReadResource): Resource {
  return {
    serial: NO_SERIAL,
    position: 0,
    parent: NO_PARENT,
    id: line.ri,
    name: line.rn,
    type: line.ty,
    specialization: line.specialization,
    created: line.ct,
    modified: line.lt ?? line.ct,
    expires: line.et ?? NEVER,
    stateTag: line.st,
    revision: 0,
    creator: line.creator ?? '',
    attributes: line.attributes,
    notes: line.notes,
  };
}

function checkStored(
  { attributes: table, name: type }: ResourceTypeDefinition,
  { attributes }: ReadResource,
): void {
  for (const [name, value = null] of Object.entries(attributes)) {
    const attribute = TOP_LEVEL_MEMBERS.has(name) ? undefined : getOwn(table, name);
    if (!attribute) throw badRequest(`a <${type}> stores no attribute ${quote(name)}`);
    // A request sends cr as null, and the creator is stored in its place.
    if (name === 'cr' ? typeof value !== 'string' : value === null || !attribute.check.accepts(value))
      throw badRequest(
        `${name} must be ${name === 'cr' ? 'text' : attribute.check.expected}, not ${quote(value)}`,
      );
  }
  for (const [name, { create }] of Object.entries(table)) {
    if (create === 'required' && !TOP_LEVEL_MEMBERS.has(name) && attributes[name] === undefined)
      throw badRequest(`a <${type}> needs ${name}`);
  }
}

/** Imports the CSEBase, which keeps the name from the settings. */
function importBase({ records, tree }: Pick<Repository, 'records' | 'tree'>, resource: Resource): void {
  const { base } = tree;
  if (resource.id !== base.id) throw badRequest(`the CSEBase must have the ID ${base.id}`);
  records.save(
    { ...resource, serial: BASE_SERIAL, name: base.name, creator: base.creator, expires: NEVER },
    base,
  );
}

/** Creates the resource through the writer, so that every service adds it to its own tables. */
function importChild(
  { writer, records, rules }: Pick<Repository, 'writer' | 'records' | 'rules'>,
  definition: ResourceTypeDefinition,
  parent: Resource,
  resource: Resource,
  { creator, lastInstance, spent = [] }: ReadResource,
): void {
  if (creator === undefined) throw badRequest('creator: is missing');
  if (resource.id.includes('.') && parseInstanceId(resource.id) && resource.type !== ResourceType.ae)
    throw badRequest(`${resource.id} is the ID of an instance`);
  const verbatim: ResourceTypeDefinition = {
    ...definition,
    beforeSave(draft) {
      Object.assign(draft, { id: resource.id, creator });
      Object.assign(draft.attributes, resource.attributes);
      Object.assign(draft.notes, resource.notes);
      if (definition.type !== ResourceType.accessControlPolicy) return;
      for (const list of RULE_LISTS) rules.compile(resource.attributes[list], list, draft.revision);
    },
  };
  const author = { ...writer.gateway, imported: true } as const;
  const { serial } = writer.create(parent, { definition: verbatim, given: { rn: resource.name } }, author);
  const stored = records.resources.get(serial);
  if (!stored) throw badRequest('the gateway does not keep this resource');
  const { created, modified, expires, stateTag } = resource;
  const tally = lastInstance === undefined ? undefined : { ...EMPTY_STATS, last: lastInstance };
  records.save({ ...stored, created, modified, expires, stateTag, tally }, stored);

  for (const { list, rule, context, uses } of spent) {
    const limit =
      stored.type === ResourceType.accessControlPolicy
        ? rules.of(stored, list).rules[rule]?.contexts[context]?.limit
        : undefined;
    if (limit === undefined)
      throw badRequest(`spent: ${list} has no limit in rule ${rule}, context ${context}`);
    if (uses > 0 && limit > 0) rules.uses.put([serial, list, rule, context], Math.min(uses, limit));
  }
}

/** Bypasses the writer, which would assign the next position and evict older instances. */
function importInstance(
  { records, tree, writer }: Pick<Repository, 'records' | 'tree' | 'writer'>,
  definition: ResourceTypeDefinition,
  parent: Resource,
  resource: Resource,
): void {
  const { parentId, position = 0 } = parseInstanceId(resource.id) ?? {};
  if (parentId !== parent.id) throw badRequest(`ri must be ${parent.id}, a full stop and a number`);
  if (records.instances.at(parent, position))
    throw badRequest(`the ID ${resource.id} is on an earlier line too`);
  const proposal = { parent, current: undefined, given: {}, author: writer.gateway };
  const draft = draftOf({ ...definition, beforeSave: undefined }, proposal, tree, resource.created);
  Object.assign(draft.attributes, resource.attributes);
  if (definition.attributes.cs && resource.type !== ResourceType.flexContainerInstance) measureContent(draft);
  const before = parent.tally ?? EMPTY_STATS;
  const instance = { ...resource, parent: parent.serial, position, attributes: draft.attributes };
  const tally = {
    ...records.instances.add(instance, before),
    first: before.count === 0 ? position : Math.min(before.first, position),
    last: Math.max(before.last, position),
    // The first sweep applies mni, mbs and mia, and schedules the next one.
    agesAt: 0,
  };
  records.save({ ...parent, tally }, parent);
}
