// Who may read a copy: those of the original's readers whom the IN-CSE can tell by itself, and nobody else.
import type { ApplicablePolicies } from '../../authorization/policy-resolver.js';
import { rulesIn } from '../../authorization/rule-translation.js';
import type { Core } from '../../cse/core.js';
import { readOriginator } from '../../policy/originator-patterns.js';
import { ALL_OPERATIONS, Privilege } from '../../policy/types.js';
import { absoluteId, type CseIdentity, ownId, spRelativeId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { Resource } from '../../store/resource.js';
import { asNumber, asStrings, type Fields, isFields } from '../../util/value.js';

const { create: CREATE, retrieve: RETRIEVE, discover: DISCOVER } = Privilege;
/** The members of a rule that mean the same on another CSE and for another resource. */
const PORTABLE = new Set(['acor', 'acop', 'acco', 'acaf', 'aca']);

/** Writes an absolute ID, or pattern, as the IN-CSE knows it. */
export type IdFormatter = (absolute: string) => string;

export function spellingFor(upstreamId: string, home: CseIdentity): IdFormatter {
  const sameProvider = absoluteId(upstreamId, home)?.startsWith(`${home.spId}/`);
  return (absolute) => (sameProvider ? spRelativeId(absolute, home) : absolute);
}

export function governanceOf(
  { authorizer }: Pick<Core, 'authorizer'>,
  resource: Resource,
): ApplicablePolicies {
  return authorizer.resolver.resolve({ operation: 'retrieve', resource });
}

/** The rule by which the gateway keeps what it has announced. */
export function announcerRule(home: CseIdentity, spell: IdFormatter): Fields {
  return { acor: [spell(ownId(home))], acop: ALL_OPERATIONS };
}

export function readerRules(
  core: Pick<Core, 'home' | 'authorizer'>,
  resource: Resource,
  spell: IdFormatter,
): Fields[] {
  const { home } = core;
  const governance = governanceOf(core, resource);
  // A policy that lives elsewhere can change without our hearing of it, so it counts as shutting all out.
  const rules = governance.sources.flatMap(({ policy, list }) => rulesIn(policy?.attributes[list]));
  if (governance.by === 'owner' && !governance.skipped.some((link) => link.includes('/'))) {
    if (absoluteId(governance.owner, home)) rules.push({ acor: [governance.owner], acop: ALL_OPERATIONS });
  }
  return [announcerRule(home, spell), ...rules.flatMap((rule) => narrowed(rule, home, spell))];
}

/** `Cpump` in a rule here is another AE than `Cpump` at the IN-CSE. Groups and roles are left out. */
export function originatorsOf(rule: Fields, home: CseIdentity, spell: IdFormatter): string[] {
  return asStrings(rule.acor)
    .flatMap((entry) => readOriginator(entry, home))
    .flatMap(({ kind, text }) =>
      kind === 'all' ? text : kind === 'id' || kind === 'pattern' ? spell(text) : [],
    );
}

function narrowed(rule: Fields, home: CseIdentity, spell: IdFormatter): Fields[] {
  const operations = asNumber(rule.acop) ?? 0;
  const acop = operations & (RETRIEVE | DISCOVER);
  const acor = originatorsOf(rule, home, spell);
  const contexts = Array.isArray(rule.acco) ? rule.acco : [];
  const windows = contexts.filter(
    (context) => isFields(context) && namesIn(context).every((name) => name === 'actw'),
  );
  const portable =
    namesIn(rule).every((name) => PORTABLE.has(name)) && (contexts.length === 0 || windows.length > 0);
  if (!portable || acop === 0 || acor.length === 0) return [];
  const reading = { ...rule, acor, acop, acco: windows.length > 0 ? windows : undefined };
  const subscribes = (operations & (CREATE | RETRIEVE)) === (CREATE | RETRIEVE);
  return subscribes
    ? [reading, { ...reading, acop: CREATE, acod: [{ chty: [ResourceType.subscription] }] }]
    : [reading];
}

function namesIn(fields: Fields): string[] {
  return Object.keys(fields).filter((name) => fields[name] !== undefined);
}
