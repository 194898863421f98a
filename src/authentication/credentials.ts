import { randomBytes, randomInt } from 'node:crypto';
import { join } from 'node:path';
import { OperatorError, UsageError } from '../protocol/errors.js';
import { absoluteId, type CseIdentity, cseOf, ownId } from '../protocol/identifiers.js';
import type { Logger } from '../protocol/logger.js';
import { quote } from '../util/value.js';
import { addedBlocks, BlockList, type ChangeOptions } from './block-list.js';
import {
  type BlockEntry,
  changeCredentialFile,
  CREDENTIAL_FILE,
  type CredentialEntry,
  type CredentialFile,
  readCredentialFile,
  restrictToOwner,
} from './credential-file.js';
import { type Enrolment, isAwaited } from './enrolments.js';

export type IssuedCredential = { identity: string; secret: string };
export type ListedCredential = { identity: string; issued: string; name?: string };

/** What the file holds of one gateway. */
export type GatewayEntry = { readonly credential?: CredentialEntry; readonly enrolment?: Enrolment };

// Safe in a shell, a URL and YAML. 32 of them hold 190 bits, and are the longest key that Mbed TLS takes.
const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';
/** 16 hold 95 bits, and are the longest key that tinydtls takes. */
const SECRET_LENGTHS = { min: 16, max: 32 } as const;

export interface IssueOptions extends ChangeOptions {
  /** Of the secret. By default a rotation keeps the old length, which may be all that the device takes. */
  readonly length?: number;
}

export function generateSecret(length: number = SECRET_LENGTHS.max): string {
  const { min, max } = SECRET_LENGTHS;
  if (!Number.isInteger(length) || length < min || length > max)
    throw new UsageError(`the length of a secret must be from ${min} to ${max}`);
  return Array.from({ length }, () => ALPHABET[randomInt(ALPHABET.length)]).join('');
}

/** The secrets by which devices authenticate. A change is on disk before it takes effect. */
export class Credentials {
  readonly blockList = new BlockList((change, options) => this.#saveBlocks(change, options));
  readonly #path: string;
  readonly #listeners = new Set<(identity: string) => void>();
  #byId = new Map<string, CredentialEntry>();
  #generations = new Map<string, string>();
  #enrolments = new Map<string, Enrolment>();

  constructor(
    dataDir: string,
    private readonly home: CseIdentity,
    private readonly logger: Logger,
  ) {
    this.#path = join(dataDir, CREDENTIAL_FILE);
    this.reload();
    if (restrictToOwner(this.#path)) {
      logger.warn(
        { file: this.#path },
        'other users could read the credentials until now; consider rotating them',
      );
    }
  }

  has(absolute: string): boolean {
    return this.#byId.has(absolute);
  }

  secretOf(absolute: string): string | undefined {
    return this.#byId.get(absolute)?.secret;
  }

  /**
   * A value that changes with the credential of an ID, or of the CSE that relays for it. Work that goes on after a
   * request records it, and stops when it differs. It needs no clock, which these devices may not have.
   */
  generationOf(id: string | undefined, relayedBy?: string): string | undefined {
    const own = id === undefined ? undefined : this.#generations.get(id);
    const relay = relayedBy === undefined ? undefined : this.#generations.get(relayedBy);
    return relay === undefined ? own : `${own ?? ''} ${relay}`;
  }

  list(): ListedCredential[] {
    return [...this.#byId.values()].map(({ secret: _secret, ...listed }) => listed);
  }

  add(id: string, options: IssueOptions = {}): Promise<IssuedCredential> {
    return this.#issue(id, 'added', options);
  }

  rotate(id: string, options: IssueOptions = {}): Promise<IssuedCredential> {
    return this.#issue(id, 'rotated', options);
  }

  remove(id: string, options: ChangeOptions = {}): Promise<void> {
    return this.#replace(id, 'removed', [], options);
  }

  /** Adds or replaces many in one step. `choose` gets the entries by absolute ID, and may throw to change nothing. */
  async putAll(choose: (known: ReadonlyMap<string, CredentialEntry>) => CredentialEntry[]): Promise<void> {
    await changeCredentialFile(this.#path, (file) => {
      const entries = new Map(file.credentials.map((entry) => [this.#storedId(entry), entry]));
      const changed: string[] = [];
      for (const entry of choose(entries)) {
        const id = this.#storedId(entry);
        if (entries.get(id)?.secret !== entry.secret) changed.push(id);
        entries.set(id, entry);
      }
      return withNewGenerations({ ...file, credentials: [...entries.values()] }, changed, {});
    });
    this.reload();
  }

  /** By absolute ID. */
  get enrolments(): ReadonlyMap<string, Enrolment> {
    return this.#enrolments;
  }

  /** The absolute IDs of the CSEs that have a credential, or a join string for one. */
  gatewayIds(): Set<string> {
    const awaited = [...this.#enrolments].flatMap(([id, enrolment]) => (isAwaited(enrolment) ? id : []));
    const known = [...this.#byId].flatMap(([id, { identity }]) =>
      identity.startsWith('/') && cseOf(id) === id ? id : [],
    );
    return new Set([...awaited, ...known]);
  }

  gatewayEntry(absolute: string): GatewayEntry {
    return { credential: this.#byId.get(absolute), enrolment: this.#enrolments.get(absolute) };
  }

  /** Replaces a gateway's credential and enrolment in one step. `change` may throw to change nothing. */
  async changeGateway(absolute: string, change: (entry: GatewayEntry) => GatewayEntry): Promise<void> {
    await changeCredentialFile(this.#path, (file) => {
      const before = file.credentials.find((entry) => this.#storedId(entry) === absolute);
      const { credential, enrolment } = change({
        credential: before,
        enrolment: file.enrolments?.[absolute],
      });
      const credentials = [
        ...file.credentials.filter((entry) => entry !== before),
        ...(credential ? [credential] : []),
      ];
      const changed = credential?.secret === before?.secret ? [] : [absolute];
      return withNewGenerations(withEnrolment({ ...file, credentials }, absolute, enrolment), changed, {});
    });
    this.reload();
  }

  /** Reports each absolute ID whose credential changes, or that is blocked or loses a certificate. Returns how to stop. */
  onChange(listener: (identity: string) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Reads the file again, since a command may have changed it while the gateway was starting. */
  reload(): void {
    const { credentials, blocked, generations, enrolments = {} } = readCredentialFile(this.#path);
    const before = this.#byId;
    const added = addedBlocks(this.blockList.entries, blocked);
    this.#byId = new Map(credentials.map((entry) => [this.#storedId(entry), entry]));
    this.#generations = new Map(Object.entries(generations));
    this.#enrolments = new Map(Object.entries(enrolments));
    this.blockList.load(blocked);
    const changed = new Set([
      ...[...before.keys(), ...this.#byId.keys()].filter(
        (id) => before.get(id)?.secret !== this.secretOf(id),
      ),
      ...added.flatMap(({ kind, value, holder }) => (kind === 'id' ? value : (holder ?? []))),
    ]);
    for (const id of changed) for (const listener of this.#listeners) listener(id);
  }

  async #issue(
    identity: string,
    action: 'added' | 'rotated',
    options: IssueOptions,
  ): Promise<IssuedCredential> {
    const earlier = this.#byId.get(absoluteId(identity, this.home) ?? '');
    const { max } = SECRET_LENGTHS;
    const secret = generateSecret(options.length ?? Math.min(earlier?.secret.length ?? max, max));
    const entry = { ...earlier, identity, secret, issued: new Date().toISOString() };
    await this.#replace(identity, action, [entry], options);
    return { identity, secret };
  }

  async #replace(
    id: string,
    action: 'added' | 'rotated' | 'removed',
    replacement: CredentialEntry[],
    options: ChangeOptions,
  ): Promise<void> {
    const absolute = id.length > 1 ? absoluteId(id, this.home) : undefined;
    if (absolute === undefined)
      throw new UsageError(`${quote(id)} is not an ID such as Cpump, Sapp or /mn-2`);
    if (absolute === ownId(this.home) && action !== 'removed')
      throw new UsageError(`${id} is the gateway's own ID`);
    await changeCredentialFile(this.#path, (file) => {
      const entries = file.credentials;
      const others = entries.filter((entry) => this.#storedId(entry) !== absolute);
      const exists = others.length < entries.length;
      if (exists && action === 'added')
        throw new OperatorError(`${id} has a credential; rotate it for a new secret`);
      if (!exists && action !== 'added') throw new OperatorError(`${id} has no credential`);
      const rest = action === 'removed' ? withoutInvitation(file, absolute) : file;
      return withNewGenerations({ ...rest, credentials: [...others, ...replacement] }, [absolute], options);
    });
    this.reload();
    this.logger.info({ identity: absolute }, `credential ${action}`);
  }

  /** A block stops everything by itself. The new generation comes when it is lifted, so that nothing resumes unasked. */
  async #saveBlocks(change: (entries: BlockEntry[]) => BlockEntry[], options: ChangeOptions): Promise<void> {
    await changeCredentialFile(this.#path, (file) => {
      const blocked = change(file.blocked);
      const ids = [
        ...addedBlocks(file.blocked, blocked).flatMap(({ holder }) => holder ?? []),
        ...addedBlocks(blocked, file.blocked).flatMap(({ kind, value }) => (kind === 'id' ? value : [])),
      ];
      return withNewGenerations({ ...file, blocked }, ids, options);
    });
    this.reload();
  }

  #storedId({ identity }: CredentialEntry): string {
    const absolute = absoluteId(identity, this.home);
    if (absolute === undefined)
      throw new OperatorError(`${this.#path} is damaged: ${quote(identity)} is not an ID`);
    return absolute;
  }
}

function withNewGenerations(
  file: CredentialFile,
  ids: readonly string[],
  options: ChangeOptions,
): CredentialFile {
  if (options.keepSubscriptions) return file;
  const fresh = ids.map((id) => [id, randomBytes(6).toString('base64url')] as const);
  return { ...file, generations: { ...file.generations, ...Object.fromEntries(fresh) } };
}

/**
 * Withdraws a gateway's join string, which must not bring back an ID whose credential was removed. The enrolment stays,
 * since it keeps other gateways and AEs from using that ID.
 */
function withoutInvitation(file: CredentialFile, id: string): CredentialFile {
  const enrolment = file.enrolments?.[id];
  return enrolment ? withEnrolment(file, id, { formerSecret: enrolment.formerSecret }) : file;
}

function withEnrolment(file: CredentialFile, id: string, enrolment: Enrolment | undefined): CredentialFile {
  const others = Object.entries(file.enrolments ?? {}).filter(([other]) => other !== id);
  const all = enrolment ? [...others, [id, enrolment] as const] : others;
  return { ...file, enrolments: all.length > 0 ? Object.fromEntries(all) : undefined };
}
