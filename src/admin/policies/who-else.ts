// For `policy who`: the members of groups, the subscribers, and the ways in that cannot be listed.
import type { ApplicablePolicies } from '../../authorization/policy-resolver.js';
import { callerFor } from '../../authorization/author-validity.js';
import type { Caller, PolicySource } from '../../authorization/types.js';
import type { Core } from '../../cse/core.js';
import { readAddress } from '../../protocol/address.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { isInstance, type Resource } from '../../store/resource.js';
import { maskPassword } from '../../util/url-password.js';
import { asString, asStrings } from '../../util/value.js';
import type { AccessReport } from './schemas.js';

export const NOBODY: Caller = {
  originator: { from: '', id: undefined, authenticated: false, admin: false },
  circumstances: {},
  time: undefined,
};

/** Absolute IDs. It collects all that the groups list, and asks the authorizer which of them count. */
export function membersOf(
  { tree, home, authorizer }: Pick<Core, 'tree' | 'home' | 'authorizer'>,
  group: string,
  source: PolicySource,
): string[] {
  const listed = new Set([group]);
  const ids = new Set<string>();
  for (const member of listed) {
    const resource = tree.find(member.replace(/\/fopt$/, ''));
    const id = absoluteId(asString(resource?.attributes.csi) ?? member, home);
    if (id !== undefined) ids.add(id);
    for (const nested of asStrings(resource?.attributes.mid)) listed.add(nested);
  }
  const facts = authorizer.information.factsFor(NOBODY, [source]);
  return [...ids].filter((id) => facts.isMember(id, group, 0));
}

/** Those on the resource, and those on its parent, which hear of it as a child. */
export function subscribersOf(
  { tree, authorizer, authorValidity, clock }: Pick<Core, 'tree' | 'authorizer' | 'authorValidity' | 'clock'>,
  resource: Resource,
): AccessReport['subscribers'] {
  const parent = tree.parentOf(resource);
  return [resource, ...(parent ? [parent] : [])].flatMap((watched) =>
    [...tree.children(watched, ResourceType.subscription)].flatMap((subscription) => {
      const subscriber = subscription.notes?.subscriber;
      if (!subscriber) return [];
      const { from } = subscriber;
      const caller = callerFor(subscriber, clock.timeOfDay());
      const active =
        authorValidity.lapseOf(subscriber) === undefined &&
        [watched, resource].every((each) =>
          authorizer.decide(caller, { operation: 'retrieve', resource: each }),
        );
      if (watched !== resource && !active && !isInstance(resource)) return [];
      return {
        subscription: tree.pathOf(subscription),
        subscriber: from,
        recipients: asStrings(subscription.attributes.nu).map(maskPassword),
        active,
      };
    }),
  );
}

export function* otherWaysIn(
  { tree, settings, home }: Pick<Core, 'tree' | 'settings' | 'home'>,
  resource: Resource,
  { sources, skipped }: ApplicablePolicies,
): Generator<string> {
  const entries = sources.flatMap(({ rules }) => rules.rules.flatMap(({ originators }) => originators));
  const remoteGroups = entries.filter(
    ({ kind, text }) => kind === 'group' && !readAddress(text, home)?.local,
  );
  for (const link of skipped) yield `The linked policy ${link} is missing, expired or out of reach.`;
  for (const group of new Set(remoteGroups.map(({ text }) => text)))
    yield `The members of ${group} are kept on another CSE.`;
  if (entries.some(({ kind }) => kind === 'role'))
    yield 'A role is held by whoever proves it with a token or a <role>.';
  for (const copy of asStrings(resource.attributes.at))
    yield `It is announced to ${copy}, which decides who reads the copy.`;
  if (resource.type === ResourceType.subscription)
    yield 'Whoever may change the acpi of the watched resource may retrieve, discover and delete it.';
  if (resource.type === ResourceType.accessControlPolicy) return;
  for (const { id } of settings.authorization.issuers) yield `A token from ${id} can permit more.`;
  const asksServer =
    tree.lineageOf(resource).some(({ attributes }) => attributes.daci) ||
    sources.some(({ policy }) => policy?.attributes.adri ?? policy?.attributes.apri);
  if (asksServer || settings.upstream)
    yield 'After a refusal, an authorization server may be asked, and can permit more.';
}
