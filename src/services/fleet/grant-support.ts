// Whether the fleet policy, as it is now, would still give a gateway the rules of a grant that it holds.
import { isDeepStrictEqual } from 'node:util';
import { parseGroupMembers } from '../../authorization/group-members.js';
import { cseIdentityOf, mapsOf } from '../../authorization/rule-translation.js';
import type { Caller } from '../../authorization/types.js';
import type { Core } from '../../cse/core.js';
import { absoluteAddress, readAddress } from '../../protocol/address.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { asNumber, asStrings, type Fields } from '../../util/value.js';
import { fleetPolicyOf } from './bootstrap.js';
import { lastingRulesFor } from './fleet-decision.js';

export interface HeldGrant {
  /** Absolute. */
  readonly originator: string;
  /** The path of the resource that it stands under. */
  readonly resource: string;
  readonly rules: readonly Fields[];
  /** The Token-IDs of the request that led to it. */
  readonly tokens: readonly string[];
}

type GrantSupportParts = Pick<Core, 'settings' | 'home' | 'tree' | 'rules' | 'authorizer' | 'authentication'>;

/** A text that changes with the fleet policy, the groups that it names, and the block list. */
export function basisOfGrants(core: GrantSupportParts): string {
  const { tree, rules, home, authentication } = core;
  const policy = fleetPolicyOf(core);
  const entries = policy ? rules.of(policy, 'pv').rules.flatMap(({ originators }) => originators) : [];
  const addresses = new Set(entries.flatMap(({ kind, text }) => (kind === 'group' ? text : [])));
  const revisions = [policy?.revision];
  for (const address of addresses) {
    const group = tree.find(address);
    if (group?.type !== ResourceType.group) continue;
    revisions.push(group.revision);
    for (const inner of parseGroupMembers(asStrings(group.attributes.mid), home).subgroups)
      addresses.add(inner);
  }
  return JSON.stringify([revisions, authentication.credentials.blockList.entries]);
}

/** `gateway` is the absolute ID of the CSE that holds the grant, and `caller` is its request. */
export function isGrantSupported(
  core: GrantSupportParts,
  caller: Caller,
  gateway: string,
  { originator, resource, rules, tokens }: HeldGrant,
): boolean {
  const { home, authorizer, authentication } = core;
  const { blockList } = authentication.credentials;
  const stored = fleetPolicyOf(core);
  if (!stored || blockList.blocks(originator) || tokens.some((id) => blockList.has('token', id)))
    return false;
  const policy = core.rules.of(stored, 'pv');
  const facts = authorizer.information.factsFor(caller, [{ policy: stored, list: 'pv', rules: policy }]);
  const fleet = { home, privileges: stored.attributes.pv, policy, facts, time: caller.time };

  const isSupported = (rule: Fields, entry: string, written: string, isInstance: boolean): boolean => {
    const address = readAddress(written, cseIdentityOf(gateway));
    if (address?.host !== gateway) return false;
    const present = lastingRulesFor(fleet, {
      originator,
      roles: entry.includes('@') ? [entry] : [],
      target: absoluteAddress(address),
      isPath: true,
      kind: { type: isInstance ? ResourceType.contentInstance : ResourceType.container },
      operation: 'retrieve',
      child: undefined,
      attributes: undefined,
      authenticated: false,
      circumstances: {},
      location: undefined,
    });
    const operations = present.reduce(
      (sum, each) => (isNoStricter(each, rule) ? sum | (asNumber(each.acop) ?? 0) : sum),
      0,
    );
    return ((asNumber(rule.acop) ?? 0) & ~operations) === 0;
  };
  // A grant's rule has `acre` only if it is for instances of the resource, and not for the resource itself.
  return rules.every((rule) =>
    asStrings(rule.acor).every((entry) =>
      rule.acre === undefined
        ? isSupported(rule, entry, resource, false)
        : asStrings(rule.acre).every((instances) => isSupported(rule, entry, instances, true)),
    ),
  );
}

/** Whether `present` asks nothing of a request that `held` does not, apart from who does what where. */
function isNoStricter(present: Fields, held: Fields): boolean {
  const { acor: _acor, acop: _acop, acre: _acre, acco, ...conditions } = present;
  const [allowed, used] = [mapsOf(acco), mapsOf(held.acco)];
  const isAllowed = (context: Fields): boolean => allowed.some((each) => isDeepStrictEqual(each, context));
  return (
    (allowed.length === 0 || (used.length > 0 && used.every(isAllowed))) &&
    Object.entries(conditions).every(
      ([name, value]) => value === undefined || isDeepStrictEqual(value, held[name]),
    )
  );
}
