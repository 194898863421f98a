// Rewrites access control rules so that they keep their meaning on another CSE.
import type { CompiledRuleSet } from '../policy/compile.js';
import type { AccessRequest, PolicyInformation } from '../policy/types.js';
import { matchesOriginator, portableText } from '../policy/originator-patterns.js';
import type { AccessControlRule } from '../policy/rule.js';
import { absoluteAddress, parseAddress } from '../protocol/address.js';
import { type CseIdentity, spRelativeId } from '../protocol/identifiers.js';
import { type Fields, isFields, asString, asStrings, type Value } from '../util/value.js';

/** A valid rule in both its forms. */
export interface WrittenRule {
  readonly compiled: AccessControlRule;
  readonly written: Fields;
}

export function mapsOf(value: Value | undefined): Fields[] {
  return Array.isArray(value) ? value.filter((item) => isFields(item)) : [];
}

/** The rules of a `pv` or a `pvs`, as they are written. */
export function rulesIn(privileges: Value | undefined): Fields[] {
  return mapsOf(isFields(privileges) ? privileges.acr : undefined);
}

/** `policy` was compiled from `privileges`. */
export function writtenRules(privileges: Value | undefined, policy: CompiledRuleSet): WrittenRule[] {
  const written = rulesIn(privileges);
  return policy.rules.map((compiled) => ({ compiled, written: written[compiled.position] ?? {} }));
}

/** The `acor` that covers this originator alone, or only the roles by which the rule names it. Empty if it does not. */
export function narrowedOriginators(
  rule: AccessControlRule,
  request: AccessRequest,
  facts: PolicyInformation,
  home: CseIdentity,
): string[] {
  const naming = rule.originators.filter((entry) => matchesOriginator(entry, request, facts));
  if (naming.every(({ kind }) => kind === 'role')) return naming.map(({ text }) => text);
  return request.originator === undefined ? [] : [spRelativeId(request.originator, home)];
}

/** The rule with every name in absolute form, so that it means the same away from `home`, where it was written. */
export function withAbsoluteIds(
  { compiled, written }: WrittenRule,
  home: CseIdentity,
  readerSpId: string,
): Fields {
  const absolute = (address: string): string => absoluteAddress(parseAddress(address, home));
  const context = ({ acec, ...rest }: Fields): Fields =>
    isFields(acec) ? { ...rest, acec: { ...acec, sri: absolute(asString(acec.sri) ?? '') } } : rest;
  return {
    ...written,
    acor: compiled.originators.map((entry) =>
      entry.kind === 'group' ? absolute(entry.text) : portableText(entry, readerSpId),
    ),
    ...(written.acre && { acre: asStrings(written.acre).map(absolute) }),
    ...(written.acco && { acco: mapsOf(written.acco).map(context) }),
  };
}

/** How another CSE reads relative names. `-` stands for the name of a CSEBase that is not known. */
export function cseIdentityOf(absoluteCseId: string, name = '-'): CseIdentity {
  const slash = absoluteCseId.lastIndexOf('/');
  return { spId: absoluteCseId.slice(0, slash), id: absoluteCseId.slice(slash), name };
}
