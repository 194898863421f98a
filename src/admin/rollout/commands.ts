// The control commands that publish policy files at an IN-CSE.
import { policyFileSchema } from '../policies/schemas.js';
import * as v from 'valibot';
import { OperatorError, UsageError } from '../../protocol/errors.js';
import type { Fields } from '../../util/value.js';
import { readInput } from '../input.js';
import type { Distributor } from './distributor.js';
import { namesOf, RolloutPlanner } from './plan.js';
import { progressOf } from './results.js';
import type { RolloutParts } from './rollout.js';
import type { PublishedVersion, RolloutOverview, RolloutPlan } from './schemas.js';
import { audienceOf, readGatewayPattern } from './versions.js';
import { digestOf, packFile } from './wire.js';

const positive = v.pipe(v.number(), v.safeInteger(), v.minValue(1));
const patterns = v.pipe(v.array(v.pipe(v.string(), v.transform(readGatewayPattern))), v.minLength(1));
/** With no `policies` it is a roll-back. */
const changeInput = v.object({
  policies: v.optional(policyFileSchema.entries.policies),
  file: v.optional(v.string(), ''),
  restores: v.optional(positive),
  to: v.optional(patterns),
  canary: v.optional(v.union([positive, patterns])),
  latest: v.optional(v.number()),
});
const promoteInput = v.object({ version: v.optional(positive), force: v.optional(v.boolean(), false) });

export class RolloutCommands {
  constructor(
    private readonly parts: Pick<RolloutParts, 'core' | 'audit' | 'batchEndpoint'>,
    private readonly distributor: Distributor,
  ) {}

  async plan(input: Fields): Promise<RolloutPlan> {
    const planner = this.#planner();
    const { file: _file, ...change } = this.#changeOf(planner, input);
    const latest = this.distributor.versions.latestNumber;
    return { latest, ...change, ...planner.plan(change.policies, change.to) };
  }

  async publish(input: Fields): Promise<PublishedVersion> {
    const { store, clock } = this.parts.core;
    const { versions, prompter } = this.distributor;
    const planner = this.#planner();
    const { policies, ...change } = this.#changeOf(planner, input);
    const packed = packFile({ policies });
    // After a restore or a loss of the data here, gateways hold later versions than the store knows of. A claim
    // above the time in milliseconds is ignored, so that a gateway's false claim cannot use up the version numbers.
    const highestHeld = planner
      .matching(change.to)
      .map(({ held }) => held?.version ?? 0)
      .reduce((most, version) => (version < clock.now() ? Math.max(most, version) : most), 0);
    const entry = await store.write(() => {
      if (input.latest !== undefined && input.latest !== versions.latestNumber)
        throw new OperatorError(`version ${versions.latestNumber} was published meanwhile; try again`);
      const saved = {
        version: Math.max(versions.latestNumber, highestHeld) + 1,
        ...change,
        published: new Date(clock.now()).toISOString(),
        digest: digestOf(packed),
        bytes: packed.length,
      };
      versions.save(saved, packed);
      return saved;
    });
    prompter.promptAll();
    await this.#note(entry.restores === undefined ? 'fleet apply' : 'fleet rollback', entry);
    return entry;
  }

  async promote(input: Fields): Promise<PublishedVersion> {
    const { versions, prompter } = this.distributor;
    const { version = versions.all.find(({ canary }) => canary)?.version, force } = readInput(
      promoteInput,
      input,
    );
    if (version === undefined) throw new OperatorError('no version is waiting for promotion');
    const { canary, ...entry } = versions.get(version);
    if (!canary) throw new OperatorError(`version ${version} is already offered to ${entry.to.join(', ')}`);
    const canaries = this.#planner().matching(canary);
    const lacking = canaries.filter(({ result }) => result.state !== 'applied' || result.version !== version);
    if (!force && (lacking.length > 0 || canaries.length === 0)) {
      const where = namesOf(lacking) || canary.join(', ');
      throw new OperatorError(
        `version ${version} is not in force on ${where}; postern fleet versions shows why, and --force promotes it anyway`,
      );
    }
    await this.parts.core.store.write(() => versions.save(entry));
    prompter.promptAll();
    await this.#note('fleet promote', entry);
    return entry;
  }

  async versions(): Promise<RolloutOverview> {
    await this.distributor.blocks.update();
    const gateways = progressOf(this.parts.core, this.distributor).map(({ result }) => result);
    return { versions: this.distributor.versions.all, gateways };
  }

  #changeOf(
    planner: RolloutPlanner,
    input: Fields,
  ): Pick<RolloutPlan, 'policies' | 'to' | 'canary' | 'restores'> & { file: string } {
    const { policies, file, restores, to, canary } = readInput(changeInput, input);
    const withCanary = (audience: string[]): Pick<RolloutPlan, 'to' | 'canary'> => ({
      to: audience,
      canary:
        canary === undefined ? undefined : planner.canaries(audience, canary, (id) => this.#hasSession(id)),
    });
    if (policies && !to) throw new UsageError('name the gateways with --to');
    if (policies && to) return { policies, file, ...withCanary(to) };
    const named = restores === undefined ? undefined : this.distributor.versions.get(restores);
    const { earlier, to: usual } = named ? { earlier: named, to: audienceOf(named) } : planner.undoLatest();
    return {
      policies: planner.policiesOf(earlier),
      file: earlier.file,
      restores: earlier.version,
      ...withCanary(to ?? usual),
    };
  }

  #hasSession(gateway: string): boolean {
    return this.parts.batchEndpoint.sessions.has(gateway);
  }

  #planner(): RolloutPlanner {
    const { core } = this.parts;
    return new RolloutPlanner(core.home, this.distributor.versions, progressOf(core, this.distributor));
  }

  #note(operation: string, entry: PublishedVersion): Promise<void> {
    const { version, file } = entry;
    return this.parts.audit.note(
      'admin',
      operation,
      `version ${version} (${file}) to ${audienceOf(entry).join(' ')}`,
    );
  }
}
