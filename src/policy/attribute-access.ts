// `aca`: which attributes a request needs, and which of the matching rules it takes to allow them.
import type { Match } from './match-rule.js';
import type { AccessRequest } from './types.js';

export interface RequiredAttributes {
  readonly names: ReadonlySet<string>;
  /** A full Retrieve needs any one of the names; all else needs every one. */
  readonly anyOne: boolean;
}

export function requiredAttributes({
  operation,
  attributes = [],
  target,
}: AccessRequest): RequiredAttributes {
  if (operation === 'notify' || operation === 'discover') return { names: new Set(), anyOne: false };
  const anyOne = operation === 'retrieve' && attributes.length === 0;
  return { names: new Set(anyOne || operation === 'delete' ? target.attributes() : attributes), anyOne };
}

/** The union of these rules' `aca`. Undefined for all attributes. */
export function attributesAllowedBy(matches: readonly Match[]): ReadonlySet<string> | undefined {
  const allowed = new Set<string>();
  for (const { rule } of matches) {
    if (rule.attributes === undefined) return undefined;
    for (const name of rule.attributes) allowed.add(name);
  }
  return allowed;
}

export function isSatisfied(
  { names, anyOne }: RequiredAttributes,
  allowed: ReadonlySet<string> | undefined,
): boolean {
  if (allowed === undefined) return true;
  const covered = [...allowed].filter((name) => names.has(name)).length;
  return anyOne ? covered > 0 : covered === names.size;
}

/** The required attributes that are not in `allowed`. */
export function missingAttributes(
  required: RequiredAttributes,
  allowed: ReadonlySet<string> | undefined,
): RequiredAttributes {
  return { ...required, names: new Set([...required.names].filter((name) => allowed?.has(name) === false)) };
}

/** The first rule that allows all that is required; else a set with no redundant rule; else undefined. */
export function smallestCoveringRules(
  required: RequiredAttributes,
  matches: readonly Match[],
): Match[] | undefined {
  const alone = matches.find((match) => isSatisfied(required, attributesAllowedBy([match])));
  if (alone) return [alone];
  if (!isSatisfied(required, attributesAllowedBy(matches))) return undefined;

  const candidates = matches.map((match) => ({
    match,
    names: [...new Set(match.rule.attributes)].filter((name) => required.names.has(name)),
  }));
  const sources = new Map<string, number>();
  const count = (names: readonly string[], change: number): void => {
    for (const name of names) sources.set(name, (sources.get(name) ?? 0) + change);
  };
  for (const { names } of candidates) count(names, 1);

  // Drops each rule whose attributes the others also allow, starting with those that allow fewest.
  const kept: Match[] = [];
  for (const { match, names } of candidates.toReversed().sort((a, b) => a.names.length - b.names.length)) {
    if (names.some((name) => sources.get(name) === 1)) kept.push(match);
    else count(names, -1);
  }
  return kept;
}
