// The policy file that a gateway holds from its IN-CSE. Each version takes the place of the one before.
import type { Core } from '../../cse/core.js';
import { BELOW, parentOf } from '../../policy/resource-patterns.js';
import { messageOf } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { Change } from '../../resources/resource-writer.js';
import type { Table } from '../../store/table.js';
import type { AuditLog } from '../audit.js';
import { applyPolicies } from '../policies/apply.js';
import type { WantedPolicy } from '../policies/file.js';
import { policyFileSchema } from '../policies/schemas.js';
import { clipped } from '../request-outcomes.js';
import { byUpstream } from './audit-origin.js';
import { namesakeOf, type PlacedPolicy, PolicyPlacement } from './placement.js';
import {
  MAX_REASON_LENGTH,
  MAX_WARNINGS,
  type RolloutOffer,
  type RolloutReport,
  unpackFile,
} from './wire.js';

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
  #missing: string[] = [];
  /** The IDs of the resources of other types that had the paths of its policies. */
  #obstacles: string[] = [];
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
    this.#forgetOutcome();
    if (!offer || (offer.version === version && offer.digest === digest)) return false;
    if (offer.version > version) return true;
    this.#outcome = { refused: offer.version };
    if (refused !== offer.version)
      await this.#note(offer.version, `refused, since version ${version} is in force`);
    return false;
  }

  /** Whether the file that failed may fit after this change. */
  isAwaiting({ kind, resource }: Change): boolean {
    if (kind === 'deleted') return this.#obstacles.includes(resource.id);
    return this.#missing.some((address) => this.parts.core.tree.find(address)?.id === resource.id);
  }

  /** Applies all of the file or nothing, and says which. */
  async apply(offer: OfferedPolicy, packed: Uint8Array): Promise<boolean> {
    const { version, digest } = offer;
    try {
      const { policies } = unpackFile(policyFileSchema, packed);
      // Before the write, so that a change that is made beside it is not missed.
      this.#watchFor(policies);
      await applyPolicies(this.parts, { policies }, (apply) => {
        const placement = new PolicyPlacement(
          this.parts.core,
          policies,
          this.table.get('held')?.placed ?? [],
        );
        placement.prepare();
        const applied = apply();
        const placed = placement.finish();
        const usual = applied.flatMap(({ path, warnings }) => warnings.map((text) => `${path}: ${text}`));
        const all = [...placement.warnings, ...usual];
        const warnings = all.length > 0 ? all.slice(0, MAX_WARNINGS).map(shortened) : undefined;
        this.table.put('held', { source: this.source, version, digest, placed, warnings });
        return applied;
      });
    } catch (cause) {
      await this.#fail(version, shortened(messageOf(cause)));
      return false;
    }
    this.#forgetOutcome();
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

  #watchFor(policies: readonly WantedPolicy[]): void {
    const { core } = this.parts;
    this.#missing = policies
      .flatMap(({ parent, attachTo }) => (parent === undefined ? attachTo : [parent, ...attachTo]))
      .map((address) => (address.endsWith(BELOW) ? parentOf(address) : address))
      .filter((address) => !core.tree.find(address));
    this.#obstacles = policies
      .flatMap((policy) => namesakeOf(core, policy) ?? [])
      .flatMap(({ id, type }) => (type === ResourceType.accessControlPolicy ? [] : id));
  }

  #forgetOutcome(): void {
    [this.#outcome, this.#missing, this.#obstacles] = [{}, [], []];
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
