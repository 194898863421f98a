// Which writes the label `postern:audit` puts into the audit log, and how it words them.
import { accountOf } from '../authentication/originator.js';
import { AUDIT_LABEL, hasAuditLabel } from '../resources/audit-label.js';
import type { Change } from '../resources/resource-writer.js';
import { isInstance, type Resource } from '../store/resource.js';
import type { Tree } from '../store/tree.js';
import { OPERATION_OF_CHANGE } from './audit-changes.js';
import type { Partition } from './audit-partitions.js';
import type { AuditEntry } from './command-schemas.js';
import { clipped } from './request-outcomes.js';

/** How many labelled resources a Delete looks at, to learn whether it takes one of them along. */
const MAX_EXAMINED = 1000;

export interface PermitRecord {
  readonly partition: Partition;
  readonly entry: Omit<AuditEntry, 'time'>;
  /** By originator and owner, so that writing to its own resources erases no trace of its writes to another's. */
  readonly share: string;
}

/** Undefined unless a request changed something under the label. It names attributes, and never holds their values. */
export function permitFor(change: Change, tree: Tree): PermitRecord | undefined {
  if (change.kind === 'purged' || change.author === 'expiry' || change.author.gateway) return undefined;
  const { kind, resource, author } = change;
  const labelled =
    labelledAtOrAbove(resource, tree) ??
    (kind === 'updated' ? labelledAtOrAbove(change.before, tree) : undefined) ??
    (kind === 'deleted' ? labelledBelow(resource, tree) : undefined);
  if (!labelled) return undefined;
  const authenticated = author.circumstances?.authenticated === true;
  const owner = (isInstance(labelled) ? tree.parentOf(labelled) : labelled)?.creator ?? '';
  return {
    partition: authenticated || author.admin ? 'provedPermits' : 'unprovedPermits',
    share: `${clipped(accountOf(author))}>${clipped(owner)}`,
    entry: {
      kind: 'permit',
      from: clipped(author.from),
      operation: OPERATION_OF_CHANGE[kind],
      target: clipped(tree.pathOf(resource), 600),
      address: author.circumstances?.address,
      authenticated,
      childType: kind === 'created' ? resource.type : undefined,
      detail: (kind === 'updated' && clipped(Object.keys(change.given).join(', '))) || undefined,
    },
  };
}

/** The outermost, since whoever creates a resource below it could label that as its own. */
function labelledAtOrAbove(resource: Resource, tree: Tree): Resource | undefined {
  let outermost;
  for (let each: Resource | undefined = resource; each; each = tree.parentOf(each))
    if (hasAuditLabel(each.attributes)) outermost = each;
  return outermost;
}

/** With too many labels to examine, the Delete is audited to be safe. */
function labelledBelow(resource: Resource, tree: Tree): Resource | undefined {
  if (isInstance(resource)) return undefined;
  let left = MAX_EXAMINED;
  for (const labelled of tree.labelled(AUDIT_LABEL, tree.scopeBelow(resource))) {
    if (labelled && tree.lineageOf(labelled).some(({ serial }) => serial === resource.serial))
      return labelled;
    if (--left === 0) return resource;
  }
  return undefined;
}
