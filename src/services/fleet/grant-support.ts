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

/** Each search reads the whole policy. A grant that would need more ends, so that no gateway can hold up the IN-CSE. */
const MAX_SEARCHES = 16;
/** Which rules a grant holds depends on none of these. */
const ANY_REQUEST = {
  isPath: true,
  operation: 'retrieve',
  child: undefined,
  attributes: undefined,
  authenticated: false,
  circumstances: {},
  location: undefined,
} as const;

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

  const searched = new Map<string, Fields[]>();
  const presentRules = (entry: string, written: string, isInstance: boolean): Fields[] => {
    const roles = entry.includes('@') ? [entry] : [];
    const key = JSON.stringify([roles, written, isInstance]);
    const known = searched.get(key);
    if (known) return known;
    const address = readAddress(written, cseIdentityOf(gateway));
    if (address?.host !== gateway || searched.size >= MAX_SEARCHES) return [];
    const kind = { type: isInstance ? ResourceType.contentInstance : ResourceType.container };
    const found = lastingRulesFor(fleet, {
      ...ANY_REQUEST,
      originator,
      roles,
      target: absoluteAddress(address),
      kind,
    });
    searched.set(key, found);
    return found;
  };
  // A grant's rule has `acre` only if it is for instances of the resource, and not for the resource itself.
  return rules.every((rule) => {
    const [entries, targets] = [asStrings(rule.acor), asStrings(rule.acre ?? [resource])];
    return (
      entries.length * targets.length <= MAX_SEARCHES &&
      entries.every((entry) =>
        targets.every((target) => isCovered(rule, presentRules(entry, target, rule.acre !== undefined))),
      )
    );
  });
}

function isCovered(held: Fields, present: readonly Fields[]): boolean {
  const operations = present.reduce(
    (sum, rule) => (isNoStricter(rule, held) ? sum | (asNumber(rule.acop) ?? 0) : sum),
    0,
  );
  return ((asNumber(held.acop) ?? 0) & ~operations) === 0;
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
