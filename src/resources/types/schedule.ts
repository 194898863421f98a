import { flag, listOf, mapOf, text, within } from '../../util/validate.js';
import { TimeWindow } from '../../policy/time-window.js';
import { RequestError } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { isFields, asStrings, type Value } from '../../util/value.js';
import { announceable, linksTo, optional, required, universalAttributes } from '../attributes.js';
import type { ResourceTypeDefinition } from '../resource-type.js';

const MAX_ENTRIES = 64;

function checkEntries(element: Value | undefined): void {
  const entries = asStrings(isFields(element) ? element.sce : undefined);
  within('sce', () => entries.map((entry, index) => within(index, () => new TimeWindow(entry))));
}

/** Under the CSEBase it limits the uplink, and under a subscription its notifications. A node's is only stored. */
export const schedule: ResourceTypeDefinition = {
  type: ResourceType.schedule,
  name: 'schedule',
  shortName: 'm2m:sch',
  prefix: 'sch',
  parents: [ResourceType.cseBase, ResourceType.node, ResourceType.subscription],
  attributes: {
    ...universalAttributes,
    ...announceable,
    acpi: linksTo(ResourceType.accessControlPolicy),
    daci: linksTo(ResourceType.dynamicAuthorizationConsultation),
    se: required(mapOf({ sce: listOf(text, 1, MAX_ENTRIES) }, ['sce'])),
    nco: optional(flag),
  },
  beforeSave({ parent, current, given, tree }) {
    checkEntries(given.se);
    if (given.nco !== undefined && parent?.type !== ResourceType.node)
      throw new RequestError(Status.contentsUnacceptable, 'nco is for the schedule of a <node>');
    if (given.nco === true)
      throw new RequestError(Status.notImplemented, 'coordination with a network (nco) is not implemented');
    // A node has one for each of its networks.
    if (current || !parent || parent.type === ResourceType.node) return;
    const [other] = tree.children(parent, ResourceType.schedule);
    if (other) throw new RequestError(Status.conflict, `${parent.name} already has a <schedule>`);
  },
};
