import { randomInt } from 'node:crypto';
import { join } from 'node:path';
import { OperatorError, UsageError } from '../protocol/errors.js';
import { absoluteId, type CseIdentity, ownId } from '../protocol/identifiers.js';
import type { Logger } from '../protocol/logger.js';
import { quote } from '../protocol/value.js';
import {
  changeCredentialFile,
  CREDENTIAL_FILE,
  type CredentialEntry,
  readCredentialFile,
  restrictToOwner,
} from './credential-file.js';

export type IssuedCredential = { identity: string; secret: string };
export type ListedCredential = { identity: string; issued: string };

// Safe in a shell, a URL and YAML. 32 of them hold 190 bits, and are the longest key that Mbed TLS takes.
const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';
const SECRET_LENGTH = 32;

/** The secrets by which devices authenticate. A change is on disk before it takes effect. */
export class Credentials {
  readonly #path: string;
  readonly #listeners = new Set<(identity: string) => void>();
  #byId = new Map<string, CredentialEntry>();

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

  list(): ListedCredential[] {
    return [...this.#byId.values()].map(({ identity, issued }) => ({ identity, issued }));
  }

  add(id: string): Promise<IssuedCredential> {
    return this.#issue(id, 'added');
  }

  rotate(id: string): Promise<IssuedCredential> {
    return this.#issue(id, 'rotated');
  }

  remove(id: string): Promise<void> {
    return this.#replace(id, 'removed', []);
  }

  /** Reports the absolute ID of each credential that is added, rotated or removed. Returns how to stop. */
  onChange(listener: (identity: string) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Reads the file again, since a command may have changed it while the gateway was starting. */
  reload(): void {
    const before = this.#byId;
    this.#byId = new Map(readCredentialFile(this.#path).map((entry) => [this.#storedId(entry), entry]));
    for (const id of new Set([...before.keys(), ...this.#byId.keys()])) {
      if (before.get(id)?.secret !== this.secretOf(id)) for (const listener of this.#listeners) listener(id);
    }
  }

  async #issue(identity: string, action: 'added' | 'rotated'): Promise<IssuedCredential> {
    const secret = Array.from({ length: SECRET_LENGTH }, () => ALPHABET[randomInt(ALPHABET.length)]).join('');
    await this.#replace(identity, action, [{ identity, secret, issued: new Date().toISOString() }]);
    return { identity, secret };
  }

  async #replace(
    id: string,
    action: 'added' | 'rotated' | 'removed',
    replacement: CredentialEntry[],
  ): Promise<void> {
    const absolute = id.length > 1 ? absoluteId(id, this.home) : undefined;
    if (absolute === undefined)
      throw new UsageError(`${quote(id)} is not an ID such as Cpump, Sapp or /mn-2`);
    if (absolute === ownId(this.home) && action !== 'removed')
      throw new UsageError(`${id} is the gateway's own ID`);
    await changeCredentialFile(this.#path, (entries) => {
      const others = entries.filter((entry) => this.#storedId(entry) !== absolute);
      const exists = others.length < entries.length;
      if (exists && action === 'added')
        throw new OperatorError(`${id} has a credential; rotate it for a new secret`);
      if (!exists && action !== 'added') throw new OperatorError(`${id} has no credential`);
      return [...others, ...replacement];
    });
    this.reload();
    this.logger.info({ identity: absolute }, `credential ${action}`);
  }

  #storedId({ identity }: CredentialEntry): string {
    const absolute = absoluteId(identity, this.home);
    if (absolute === undefined)
      throw new OperatorError(`${this.#path} is damaged: ${quote(identity)} is not an ID`);
    return absolute;
  }
}
