// The dimensions that describe what a request acts on: `acre`, `acod`, `pchr` and `aca`.
import { type CseIdentity, ownId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { asStrings, type Value } from '../../util/value.js';
import { isSatisfied, requiredAttributes } from '../attribute-access.js';
import { BELOW, parentOf, readResourcePattern } from '../resource-patterns.js';
import type { ResourceKind } from '../types.js';
import { type Clause, itemsOf, membersOf } from './clause.js';
import { type Dimension, judgedBy } from './dimension.js';
import { type Sample, shortAddress } from './example.js';

/** The resources that two lists of rules are compared for. With no address, they may govern any. */
export interface Scope {
  /** In absolute form: a resource with those that inherit from it, or with `/*` all that is below one. */
  readonly address?: string;
  /** Set where the rules govern that one resource, of this type. */
  readonly type?: number;
}

const { container, contentInstance, flexContainer, mgmtObj } = ResourceType;
const MEMBERS = [judgedBy(({ acre }) => acre), judgedBy(({ acod }) => acod), judgedBy(({ pchr }) => pchr)];
const COMMON_ATTRIBUTES = ['lbl', 'con', 'et', 'mni', 'rn', 'ct'];

export function targetDimension(scope: Scope, home: CseIdentity): Dimension {
  return {
    isUsedBy: (clause) => MEMBERS.some((member) => member.isUsedBy(clause)),
    accepts: (clause, context) => MEMBERS.every((member) => member.accepts(clause, context.for(clause))),
    contains: (rival, wanted) =>
      MEMBERS.every((member) => member.contains(rival, wanted)) &&
      !(rival.terms.pchr && rival.inherited && !wanted.inherited),
    *samples(wanted, rivals, { operation }) {
      const creates = operation === 'create';
      // Most searches end here, before the rivals are read.
      if (!wanted.terms.acre && !wanted.terms.acod && !wanted.terms.pchr && !scope.address?.endsWith(BELOW)) {
        const child = creates ? { type: contentInstance } : undefined;
        yield { path: scope.address, target: { type: scope.type ?? container }, child };
      }
      const types = [...new Set([container, contentInstance, ...typesIn(wanted), unusedType(rivals)])];
      const details = itemsOf(wanted.terms.acod?.value).map(membersOf);
      const targets = kindsOf(
        scope.type ? [scope.type] : types,
        details.map(({ spty }) => spty),
      );
      const children = kindsOf(
        [contentInstance, flexContainer, mgmtObj, ...types],
        details.flatMap(({ chty }) => itemsOf(chty)),
      );
      for (const place of placesOf(wanted, rivals, scope, home))
        for (const target of targets)
          for (const child of creates ? children : [undefined, ...types.map((type) => ({ type }))])
            yield { ...place, target, child };
    },
  };
}

function typesIn({ terms }: Clause): number[] {
  const details = itemsOf(terms.acod?.value).map(membersOf);
  const named = [...itemsOf(terms.pchr?.value), ...details.flatMap(({ ty, chty }) => [ty, ...itemsOf(chty)])];
  return named.filter((type) => typeof type === 'number');
}

function unusedType(rivals: readonly Clause[]): number {
  const used = new Set([contentInstance, ResourceType.timeSeriesInstance, ...rivals.flatMap(typesIn)]);
  let type = [container, flexContainer, ResourceType.subscription].find((each) => !used.has(each)) ?? 40;
  while (used.has(type)) type++;
  return type;
}

/** Each type alone, and then with each of the specializations. */
function kindsOf(types: readonly number[], names: readonly (Value | undefined)[]): ResourceKind[] {
  const specializations = names.filter((name) => typeof name === 'string' || typeof name === 'number');
  return [undefined, ...new Set(specializations)].flatMap((specialization) =>
    [...new Set(types)].map((type) => ({ type, specialization })),
  );
}

function placesOf(wanted: Clause, rivals: readonly Clause[], scope: Scope, home: CseIdentity): Sample[] {
  const written = rivals.flatMap(({ terms }) => asStrings(terms.acre?.value)).join('/');
  let name = 'x';
  while (written.includes(`/${name}`)) name += 'x';
  const around = (entry: string): string[] => {
    const top = entry.endsWith(BELOW) ? parentOf(entry) : entry;
    return [top, `${top}/${name}`, `${top}/${name}/${name}`];
  };
  const entries = asStrings(wanted.terms.acre?.value).map((text) => readResourcePattern(text, home));
  const { address } = scope;
  if (address === undefined) {
    const paths = wanted.terms.acre ? entries.flatMap(around) : [undefined];
    return paths.flatMap((path) => [{ path }, { path, inherited: true }]);
  }

  const [top = address] = around(address);
  // An address that starts with a resource ID may name a resource at any path.
  const isPath = (text: string): boolean => `${text}/`.startsWith(`${ownId(home)}/${home.name}/`);
  return [...new Set([address, ...entries].flatMap(around))].flatMap((path): Sample[] => {
    if (path === top) return address === top ? [{ path }] : [];
    if (path.startsWith(`${top}/`)) return scope.type ? [] : [{ path, inherited: true }];
    if (isPath(path) && isPath(top)) return [];
    const assumption = `${shortAddress(path, home)} is at or below ${shortAddress(top, home)}`;
    return [false, true].map((inherited) => ({ path, inherited, assumption }));
  });
}

/** The lists of all matching rules are joined, so whatever is gained shows in a request for one attribute. */
export const ATTRIBUTES: Dimension = {
  isUsedBy: ({ rule }) => rule.attributes !== undefined,
  *samples({ rule }, rivals, { operation }) {
    if (operation !== 'delete' || rivals.every((rival) => !rival.rule.attributes)) yield {};
    const used = new Set(rivals.flatMap((rival) => rival.rule.attributes ?? []));
    let unused = COMMON_ATTRIBUTES.find((name) => !used.has(name)) ?? 'x';
    while (used.has(unused)) unused += 'x';
    for (const name of rule.attributes ?? [unused]) {
      if (operation !== 'delete') yield { attributes: [name] };
      else if (!rule.attributes) yield { held: [name] };
      else yield { held: [name], assumption: 'the rules allow every attribute that the target holds' };
    }
  },
  accepts: ({ rule: { attributes } }, { request }) =>
    !attributes || isSatisfied(requiredAttributes(request), new Set(attributes)),
  contains: ({ rule: { attributes } }, { rule }) =>
    !attributes || (rule.attributes?.every((name) => attributes.includes(name)) ?? false),
};
