// Works out whom a new version would reach, and what they hold now.
import { policyFileSchema } from '../policies/schemas.js';
import { cseIdentityOf, mapsOf } from '../../authorization/rule-translation.js';
import { compileOriginators } from '../../policy/originator-patterns.js';
import { BELOW } from '../../policy/resource-patterns.js';
import { joinList } from '../../policy/text/format.js';
import { absoluteAddress, readAddress } from '../../protocol/address.js';
import { OperatorError, UsageError } from '../../protocol/errors.js';
import type { CseIdentity } from '../../protocol/identifiers.js';
import { append } from '../../util/arrays.js';
import { asString, asStrings, isFields, quote } from '../../util/value.js';
import type { WantedPolicy } from '../policies/file.js';
import type { GatewayProgress } from './results.js';
import type { PublishedVersion, RolloutPlan } from './schemas.js';
import { audienceOf, type PublishedVersions } from './versions.js';
import { unpackFile } from './wire.js';

const MAX_NAMED = 5;

export class RolloutPlanner {
  constructor(
    private readonly home: CseIdentity,
    private readonly versions: PublishedVersions,
    private readonly gateways: readonly GatewayProgress[],
  ) {}

  matching(patterns: readonly string[]): GatewayProgress[] {
    const audience = compileOriginators(patterns, this.home);
    return this.gateways.filter(({ id }) => audience.matches(id));
  }

  policiesOf({ version }: PublishedVersion): WantedPolicy[] {
    return unpackFile(policyFileSchema, this.versions.fileOf(version)).policies;
  }

  /** The IDs of a number of gateways, those in touch first, or of the gateways that fit some patterns. */
  canaries(to: string[], canary: number | string[], isInTouch: (id: string) => boolean): string[] {
    const able = this.matching(to).filter(({ held }) => held);
    const chosen =
      typeof canary === 'number'
        ? able.toSorted((first, second) => Number(isInTouch(second.id)) - Number(isInTouch(first.id)))
        : canary.flatMap((pattern) => {
            const named = this.matching([pattern]).filter((each) => able.includes(each));
            if (named.length > 0) return named;
            throw new UsageError(
              `--canary: ${pattern} is no gateway of ${to.join(', ')} that takes policies`,
            );
          });
    if (chosen.length === 0) throw new OperatorError(`no gateway of ${to.join(', ')} takes policies yet`);
    const ids = new Set(chosen.map(({ result }) => result.id));
    return [...ids].slice(0, typeof canary === 'number' ? canary : undefined);
  }

  /** What the gateways of the latest version had before it, and who they are. */
  undoLatest(): { earlier: PublishedVersion; to: string[] } {
    const [latest, ...rest] = this.versions.all;
    if (!latest) throw new OperatorError('no version has been published');
    const to = audienceOf(latest);
    const before = this.matching(to).map(({ id }) => this.versions.assignedTo(id, latest.version));
    const [earlier] =
      before.length > 0 ? before : rest.filter((each) => audienceOf(each).join() === to.join());
    if (before.some((each) => each?.digest !== earlier?.digest))
      throw new OperatorError(
        `the gateways of version ${latest.version} had different files before it; name a version and --to`,
      );
    if (earlier) return { earlier, to };
    throw new OperatorError(
      `the gateways of version ${latest.version} had no file before it; to withdraw it, apply one with "policies: []"`,
    );
  }

  plan(policies: WantedPolicy[], to: string[]): Pick<RolloutPlan, 'changes' | 'warnings'> {
    const gateways = this.matching(to);
    const groups = new Map<PublishedVersion | undefined, GatewayProgress[]>();
    const known = new Map(this.versions.all.map((each) => [`${each.version} ${each.digest}`, each]));
    const unknown: GatewayProgress[] = [];
    for (const gateway of gateways) {
      const { held, id } = gateway;
      const base = held ? known.get(`${held.version} ${held.digest}`) : this.versions.assignedTo(id);
      if (!base && held?.version) unknown.push(gateway);
      append(groups, base, gateway);
    }
    if (groups.size === 0)
      groups.set(
        this.versions.all.find((each) => each.to.join() === to.join()),
        [],
      );
    const warn = (some: GatewayProgress[], text: string): string[] =>
      some.length === 0 ? [] : [`${text}: ${namesOf(some)}`];
    const changes = [...groups].map(([base, group]) => ({
      from: base?.version ?? 0,
      gateways: group.map(({ result }) => result.id),
      home: { ...(group[0]?.home ?? cseIdentityOf(`${this.home.spId}/mn-1`, 'gateway')) },
      policies: base ? this.policiesOf(base) : [],
    }));
    const unlinked = [...new Set(changes.flatMap((change) => unlinkedBy(policies, change)))];
    const reopened = `the file no longer governs ${listed(unlinked)}, so the creator or the parent's policies may get access back; to prevent that, attach a policy with "rules: []"`;
    return {
      changes,
      warnings: [
        ...(unlinked.length > 0 ? [reopened] : []),
        ...(gateways.length === 0 ? [`no registered gateway fits ${to.join(', ')} yet`] : []),
        ...warn(
          gateways.filter(({ held }) => !held),
          'these have not said that they take policies (upstream.acceptPolicies)',
        ),
        ...warn(
          unknown,
          'these hold a file that is not known here, so the comparison leaves out what they lose',
        ),
        ...[...rootsIn(policies)].flatMap((root) =>
          warn(
            gateways.filter(({ home }) => home.name !== root),
            `addresses begin with ${quote(root)}; write - in its place, since the CSEBase has another name on`,
          ),
        ),
      ],
    };
  }
}

export function namesOf(gateways: readonly GatewayProgress[]): string {
  return listed(gateways.map(({ result }) => result.id));
}

function listed(names: readonly string[]): string {
  const more = names.length > MAX_NAMED ? [`${names.length - MAX_NAMED} more`] : [];
  return joinList([...names.slice(0, MAX_NAMED), ...more], 'and');
}

/** The addresses that the file which some gateways hold attaches a policy to, and `policies` do not. */
function unlinkedBy(policies: readonly WantedPolicy[], held: RolloutPlan['changes'][number]): string[] {
  const read = (text: string): string => {
    const address = readAddress(text, held.home);
    return address ? absoluteAddress(address) : text;
  };
  const linked = new Set(policies.flatMap(({ attachTo }) => attachTo.map(read)));
  return held.policies
    .flatMap(({ attachTo }) => attachTo)
    .filter((address) => !address.endsWith(BELOW) && !linked.has(read(address)));
}

/** The names with which the file's CSE-relative paths begin. */
function rootsIn(policies: readonly WantedPolicy[]): Set<string> {
  const addresses = policies.flatMap(({ parent, attachTo, pv, pvs = [] }) => [
    ...(parent === undefined ? [] : [parent]),
    ...attachTo,
    ...mapsOf([...pv, ...pvs]).flatMap(({ acor, acre, acco }) => [
      ...asStrings(acor).filter((entry) => !entry.includes('@')),
      ...asStrings(acre),
      ...mapsOf(acco).flatMap(({ acec }) => (isFields(acec) ? (asString(acec.sri) ?? []) : [])),
    ]),
  ]);
  return new Set(addresses.flatMap((address) => /^(?!-\/)([^/]+)\//.exec(address)?.[1] ?? []));
}
