// Which changes to the tree decide who may do what, and how the audit log words them.
import { granteeOf } from '../authorization/grant-index.js';
import { ResourceType } from '../protocol/resource-types.js';
import { type Fields, asStrings } from '../util/value.js';
import type { ChangeOriginator } from '../resources/resource-type.js';
import type { Change } from '../resources/resource-writer.js';
import { isInstance } from '../store/resource.js';
import type { Tree } from '../store/tree.js';
import type { Partition } from './audit-partitions.js';
import { clipped } from './request-outcomes.js';
import type { AuditEntry } from './command-schemas.js';

/** The types that grant, and the attributes by which they do. */
const GRANTING = new Map<number, readonly string[]>([
  [ResourceType.accessControlPolicy, ['pv', 'pvs', 'adri', 'apri', 'airi']],
  [ResourceType.group, ['mid']],
  [ResourceType.dynamicAuthorizationConsultation, ['dae', 'dap', 'dal']],
  [ResourceType.role, ['rlid', 'tkhd', 'tkis', 'tknb', 'tkna']],
  [ResourceType.token, ['tkid', 'tkhd', 'tkis', 'tknb', 'tkna']],
]);
const LINKS = ['acpi', 'macp', 'daci', 'cstn'];
export const OPERATION_OF_CHANGE = {
  created: 'create',
  updated: 'update',
  deleted: 'delete',
  purged: 'delete',
};
const MAX_DETAIL = 600;

/** Undefined for a change that has no bearing on access. */
export function entryFor(change: Change, tree: Tree): [Partition, Omit<AuditEntry, 'time'>] | undefined {
  const { kind, resource } = change;
  if (isInstance(resource)) return undefined;
  const granting = GRANTING.get(resource.type);
  const gone = kind === 'deleted' || kind === 'purged';
  const given = kind === 'updated' ? change.given : resource.attributes;
  const names = [...(granting ?? []), ...LINKS, ...(granting ? ['et'] : [])].filter(
    (name) => !gone && given[name] !== undefined,
  );
  if (names.length === 0 && !(granting && kind !== 'updated')) return undefined;

  const author = kind === 'purged' ? undefined : change.author;
  const grantee = granteeOf(resource);
  const before = kind === 'updated' ? change.before.attributes : {};
  const details = [
    ...(grantee === undefined ? [] : [`for ${grantee} until ${new Date(resource.expires).toISOString()}`]),
    ...(kind === 'purged' ? ['with its parent'] : []),
    ...(author === 'expiry' ? ['expired'] : []),
    ...names.map((name) => wordsFor(name, before, { ...given, ...resource.attributes })),
  ];
  const person = typeof author === 'object' ? author : undefined;
  return [
    partitionOf(person),
    {
      kind: grantee === undefined ? 'policy' : 'grant',
      from: clipped(person?.from ?? tree.home.id),
      operation: OPERATION_OF_CHANGE[kind],
      target: clipped(kind === 'purged' ? resource.id : tree.pathOf(resource)),
      address: person?.circumstances?.address,
      detail: clipped(details.join('; '), MAX_DETAIL) || undefined,
    },
  ];
}

function partitionOf(author: ChangeOriginator | undefined): Partition {
  if (!author || author.gateway) return 'gateway';
  if (author.admin) return 'operator';
  return author.circumstances?.authenticated ? 'proved' : 'unproved';
}

function wordsFor(name: string, before: Readonly<Fields>, after: Readonly<Fields>): string {
  if (name !== 'mid') return `${name} ${JSON.stringify(after[name])}`;
  const [old, fresh] = [new Set(asStrings(before.mid)), new Set(asStrings(after.mid))];
  const added = [...fresh].filter((member) => !old.has(member)).map((member) => `+${member}`);
  const removed = [...old].filter((member) => !fresh.has(member)).map((member) => `-${member}`);
  return [name, ...added, ...removed].join(' ');
}
