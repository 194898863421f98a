// `aca`: which attributes a request needs, and which of the matching rules it takes to allow them.
import type { Match } from './match-rule.js';
import type { AccessRequest } from './types.js';

export interface RequiredAttributes {
  readonly names: ReadonlySet<string>;
  /** A full Retrieve needs any one of the names; all else needs every one. */
  readonly anyOne: boolean;
}

export function needOf({ operation, attributes = [], target }: AccessRequest): RequiredAttributes {
  if (operation === 'notify' || operation === 'discover') return { names: new Set(), anyOne: false };
  const anyOne = operation === 'retrieve' && attributes.length === 0;
  return { names: new Set(anyOne || operation === 'delete' ? target.attributes() : attributes), anyOne };
}

/** The joined lists of these rules. Undefined for all attributes. */
export function allowedBy(matches: readonly Match[]): ReadonlySet<string> | undefined {
  if (matches.some(({ rule }) => rule.attributes === undefined)) return undefined;
  return new Set(matches.flatMap(({ rule }) => rule.attributes ?? []));
}

export function isMet(
  { names, anyOne }: RequiredAttributes,
  allowed: ReadonlySet<string> | undefined,
): boolean {
  if (allowed === undefined) return true;
  const covered = [...allowed].filter((name) => names.has(name)).length;
  return anyOne ? covered > 0 : covered === names.size;
}

/** What is left of a need that `allowed` does not meet. */
export function remainderOf(
  need: RequiredAttributes,
  allowed: ReadonlySet<string> | undefined,
): RequiredAttributes {
  return { ...need, names: new Set([...need.names].filter((name) => allowed?.has(name) === false)) };
}

/** The first rule that meets the need alone; else several, of which none can be spared; else undefined. */
export function smallestCoveringRules(
  need: RequiredAttributes,
  matches: readonly Match[],
): Match[] | undefined {
  const alone = matches.find((match) => isMet(need, allowedBy([match])));
  if (alone) return [alone];
  if (!isMet(need, allowedBy(matches))) return undefined;

  const offers = matches.map((match) => ({
    match,
    names: [...new Set(match.rule.attributes)].filter((name) => need.names.has(name)),
  }));
  const sources = new Map<string, number>();
  const count = (names: readonly string[], change: number): void => {
    for (const name of names) sources.set(name, (sources.get(name) ?? 0) + change);
  };
  for (const { names } of offers) count(names, 1);

  // Drops each rule that the others make up for, those that offer least first.
  const kept: Match[] = [];
  for (const { match, names } of offers.toReversed().sort((a, b) => a.names.length - b.names.length)) {
    if (names.some((name) => sources.get(name) === 1)) kept.push(match);
    else count(names, -1);
  }
  return kept;
}
