// The policy file that a gateway holds from its IN-CSE. Each version takes the place of the one before.
import { policyFileSchema } from '../policies/schemas.js';
import type { Core } from '../../cse/core.js';
import { BELOW, parentOf } from '../../policy/resource-patterns.js';
import { messageOf } from '../../protocol/errors.js';
import type { Table } from '../../store/table.js';
import { asStrings } from '../../util/value.js';
import type { AuditLog } from '../audit.js';
import { adminAuthorOf, applyPolicies } from '../policies/apply.js';
import { pathOfPolicy, type WantedPolicy } from '../policies/file.js';
import { clipped } from '../request-outcomes.js';
import { byUpstream } from './audit-origin.js';
import {
  MAX_REASON_LENGTH,
  MAX_WARNINGS,
  type RolloutOffer,
  type RolloutReport,
  unpackFile,
} from './wire.js';

/** A policy of the file, and the resources that the file links it to. All are resource IDs. */
type PlacedPolicy = { readonly id: string; readonly linkedFrom: string[] };

export type HeldVersion = {
  /** The absolute ID of the IN-CSE whose number `version` is. */
  readonly source: string;
  readonly version: number;
  readonly digest: string;
  readonly placed: PlacedPolicy[];
  readonly warnings?: string[];
};

type OfferedPolicy = NonNullable<RolloutOffer['policy']>;

export class HeldPolicies {
  /** The addresses that the file on offer needs, and that led nowhere when it failed. */
  missing: string[] = [];
  #outcome: { failed?: number; error?: string; refused?: number } = {};

  constructor(
    private readonly parts: { readonly core: Core; readonly audit: AuditLog },
    private readonly table: Table<'held', HeldVersion>,
    private readonly source: string,
  ) {}

  get report(): NonNullable<RolloutReport['policy']> {
    const held = this.table.get('held');
    const { version = 0, digest, warnings } = held?.source === this.source ? held : {};
    return { version, digest, warnings, ...this.#outcome };
  }

  /** Whether the offer is to be fetched. One that is not later than the version in force is refused. */
  async wants(offer: OfferedPolicy | undefined): Promise<boolean> {
    const { version, digest, failed, refused } = this.report;
    if (offer && offer.version === failed && failed > version) return true;
    [this.#outcome, this.missing] = [{}, []];
    if (!offer || (offer.version === version && offer.digest === digest)) return false;
    if (offer.version > version) return true;
    this.#outcome = { refused: offer.version };
    if (refused !== offer.version)
      await this.#note(offer.version, `refused, since version ${version} is in force`);
    return false;
  }

  /** Applies all of the file or nothing, and says which. */
  async apply(offer: OfferedPolicy, packed: Uint8Array): Promise<boolean> {
    const { tree } = this.parts.core;
    const { version, digest } = offer;
    try {
      const { policies } = unpackFile(policyFileSchema, packed);
      // Before the write, so that a resource that is created beside it is not missed.
      this.missing = policies
        .flatMap(({ parent, attachTo }) => (parent === undefined ? attachTo : [parent, ...attachTo]))
        .map((address) => (address.endsWith(BELOW) ? parentOf(address) : address))
        .filter((address) => !tree.find(address));
      await applyPolicies(this.parts, { policies }, (applied) => {
        const placed = policies.flatMap((policy) => this.#placeOf(policy) ?? []);
        this.#withdraw(this.table.get('held')?.placed ?? [], placed);
        const all = applied.flatMap(({ path, warnings }) =>
          warnings.map((text) => shortened(`${path}: ${text}`)),
        );
        const warnings = all.length > 0 ? all.slice(0, MAX_WARNINGS) : undefined;
        this.table.put('held', { source: this.source, version, digest, placed, warnings });
      });
    } catch (cause) {
      await this.#fail(version, shortened(messageOf(cause)));
      return false;
    }
    [this.#outcome, this.missing] = [{}, []];
    await this.#note(version, 'applied');
    return true;
  }

  /** `version` is the one that the offer names, if any. */
  refuseUnsigned(version: number | undefined): Promise<void> {
    return this.#fail(version, 'the offer is not signed by the key in upstream.policyKey');
  }

  async #fail(failed: number | undefined, error: string): Promise<void> {
    const isNew = failed !== this.#outcome.failed || error !== this.#outcome.error;
    this.#outcome = { failed, error };
    if (isNew) await this.#note(failed ?? 0, `failed: ${error}`);
  }

  #placeOf(policy: WantedPolicy): PlacedPolicy | undefined {
    const { tree, home } = this.parts.core;
    const stored = tree.find(pathOfPolicy(policy, home));
    const linked = policy.attachTo.filter((address) => !address.endsWith(BELOW));
    return stored && { id: stored.id, linkedFrom: linked.flatMap((address) => tree.find(address)?.id ?? []) };
  }

  /** Removes the links and the policies that the earlier file had and this one lacks. */
  #withdraw(earlier: readonly PlacedPolicy[], present: readonly PlacedPolicy[]): void {
    const { tree, writer, authorizer } = this.parts.core;
    const author = adminAuthorOf(this.parts.core);
    const kept = new Map(present.map(({ id, linkedFrom }) => [id, new Set(linkedFrom)]));
    for (const { id, linkedFrom } of earlier) {
      for (const linking of linkedFrom) {
        const resource = kept.get(id)?.has(linking) ? undefined : tree.byId(linking);
        const links = asStrings(resource?.attributes.acpi);
        const rest = links.filter((link) => link !== id);
        if (resource && rest.length < links.length)
          writer.update(resource, { acpi: rest.length > 0 ? rest : null }, author);
      }
      const policy = kept.has(id) ? undefined : tree.byId(id);
      if (!policy) continue;
      authorizer.resolver.site.attach(policy, []);
      writer.remove(policy, author);
    }
  }

  #note(version: number, outcome: string): Promise<void> {
    const { core, audit } = this.parts;
    core.logger[outcome === 'applied' ? 'info' : 'warn']({ version }, `the IN-CSE's policy file: ${outcome}`);
    return audit.note('policy', 'fleet apply', `version ${version} ${outcome}`, byUpstream(core));
  }
}

function shortened(text: string): string {
  return clipped(text, MAX_REASON_LENGTH - 3);
}
