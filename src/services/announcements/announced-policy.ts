// Builds an announced resource's policy. It admits those readers of the original that the IN-CSE can check by itself.
import type { ApplicablePolicies } from '../../authorization/policy-resolver.js';
import { mapsOf, rulesIn } from '../../authorization/rule-translation.js';
import type { Core } from '../../cse/core.js';
import { portableText, readOriginator } from '../../policy/originator-patterns.js';
import { ALL_OPERATIONS, Privilege } from '../../policy/types.js';
import { ALWAYS, windowsBefore } from '../../policy/windows-before.js';
import { absoluteId, type CseIdentity, ownId, spRelativeId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { NEVER } from '../../protocol/time.js';
import type { Resource } from '../../store/resource.js';
import { asNumber, asStrings, type Fields, isFields } from '../../util/value.js';

const { create: CREATE, retrieve: RETRIEVE, discover: DISCOVER } = Privilege;
/** The members of a rule that mean the same on another CSE and for another resource. */
const PORTABLE = new Set(['acor', 'acop', 'acco', 'acaf', 'aca']);

/** Writes an absolute ID, or pattern, as the IN-CSE knows it. */
export type IdFormatter = (absolute: string) => string;

export function idFormatterFor(upstreamId: string, home: CseIdentity): IdFormatter {
  const sameProvider = absoluteId(upstreamId, home)?.startsWith(`${home.spId}/`);
  return (absolute) => (sameProvider ? spRelativeId(absolute, home) : absolute);
}

export function policiesOf({ authorizer }: Pick<Core, 'authorizer'>, resource: Resource): ApplicablePolicies {
  return authorizer.resolver.resolve({ operation: 'retrieve', resource });
}

/** The rule that lets this gateway manage its announced resources. */
export function announcerRule(home: CseIdentity, formatId: IdFormatter): Fields {
  return { acor: [formatId(ownId(home))], acop: ALL_OPERATIONS };
}

export function readerRules(
  core: Pick<Core, 'home' | 'authorizer' | 'tree'>,
  resource: Resource,
  formatId: IdFormatter,
): Fields[] {
  const { home } = core;
  const applicable = policiesOf(core, resource);
  // Rules of a policy on another CSE are left out, because this gateway is not told when they change.
  const rules = applicable.sources.flatMap(({ policy, list }) => {
    if (!policy) return [];
    const end = Math.min(...core.tree.lineageOf(policy).map(({ expires }) => expires));
    const own = rulesIn(policy.attributes[list]).flatMap((rule) => toReadOnlyRules(rule, home, formatId));
    return end < NEVER ? own.flatMap((rule) => endingAt(rule, end)) : own;
  });
  if (applicable.by === 'owner' && !applicable.skipped.some((link) => link.includes('/'))) {
    if (absoluteId(applicable.owner, home))
      rules.push(...toReadOnlyRules({ acor: [applicable.owner], acop: ALL_OPERATIONS }, home, formatId));
  }
  return [announcerRule(home, formatId), ...rules];
}

/** The IN-CSE must end a rule by itself, since this gateway may be away when the rule's policy expires. */
function endingAt(rule: Fields, end: number): Fields[] {
  const contexts = mapsOf(rule.acco);
  const isAlways = contexts.length === 0 || contexts.some(({ actw }) => actw === undefined);
  const windows = isAlways ? [ALWAYS] : contexts.flatMap(({ actw }) => asStrings(actw));
  const actw = windows.flatMap((window) => windowsBefore(window, end));
  return actw.length > 0 ? [{ ...rule, acco: [{ actw }] }] : [];
}

/** A rule's originators as the IN-CSE knows them, since a relative ID means another AE there. Drops groups and roles. */
export function originatorsOf(rule: Fields, home: CseIdentity, formatId: IdFormatter): string[] {
  return asStrings(rule.acor)
    .flatMap((entry) => readOriginator(entry, home))
    .flatMap((entry) => {
      if (entry.kind === 'role' || entry.kind === 'group') return [];
      if (entry.kind === 'all') return entry.text;
      const text = formatId(entry.text);
      // Within one provider, only the bare form of a pattern for AEs leaves the CSEs out.
      return entry.kind === 'aePattern' && text !== entry.text ? portableText(entry, home.spId) : text;
    });
}

function toReadOnlyRules(rule: Fields, home: CseIdentity, formatId: IdFormatter): Fields[] {
  const operations = asNumber(rule.acop) ?? 0;
  const acop = operations & (RETRIEVE | DISCOVER);
  const acor = originatorsOf(rule, home, formatId);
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
