// The policy files that an IN-CSE has published, and which of them each gateway should hold.
import { compileOriginators, type OriginatorSet } from '../../policy/originator-patterns.js';
import { OperatorError, UsageError } from '../../protocol/errors.js';
import { type CseIdentity, MAX_ID_LENGTH } from '../../protocol/identifiers.js';
import type { Store } from '../../store/store.js';
import type { Table } from '../../store/table.js';
import { quote } from '../../util/value.js';
import type { PublishedVersion } from './schemas.js';

/** So many of the latest are kept, beside those that some gateway should still hold. */
const KEPT_VERSIONS = 100;
const MAX_VERSIONS = 5000;
const CSE_PATTERN = /^(\/\/[A-Za-z0-9.*-]+)?\/[\w.~*-]+$/;

/** Takes `mn-*` for `/mn-*`, and `*` for `all`. */
export function readGatewayPattern(text: string): string {
  if (text === '*' || text === 'all') return 'all';
  const pattern = text.startsWith('/') ? text : `/${text}`;
  if (pattern.length <= MAX_ID_LENGTH && CSE_PATTERN.test(pattern)) return pattern;
  throw new UsageError(`${quote(text)} names no gateways; write /mn-7, '/mn-*' or all`);
}

/** The patterns of the gateways that it is offered to now. */
export function audienceOf({ to, canary }: Pick<PublishedVersion, 'to' | 'canary'>): string[] {
  return canary ?? to;
}

export class PublishedVersions {
  /** The latest first. */
  #all: { readonly entry: PublishedVersion; readonly audience: OriginatorSet }[] = [];

  constructor(
    private readonly core: { readonly home: CseIdentity; readonly store: Store },
    private readonly versions: Table<number, PublishedVersion>,
    private readonly files: Table<number, Uint8Array>,
  ) {
    this.#read();
  }

  /** The latest first. */
  get all(): PublishedVersion[] {
    return this.#all.map(({ entry }) => entry);
  }

  /** It sees the current write. */
  get latestNumber(): number {
    return this.versions.first({ reverse: true })?.key ?? 0;
  }

  get(version: number): PublishedVersion {
    const entry = this.versions.get(version);
    if (!entry) throw new OperatorError(`there is no version ${version}; postern fleet versions lists them`);
    return entry;
  }

  fileOf(version: number): Uint8Array {
    const file = this.files.get(version);
    if (!file) throw new OperatorError(`the file of version ${version} is gone`);
    return file;
  }

  /** The latest version that is offered to the gateway with this absolute ID, of those before `below`. */
  assignedTo(gateway: string, below = Infinity): PublishedVersion | undefined {
    return this.#all.find(({ entry, audience }) => entry.version < below && audience.matches(gateway))?.entry;
  }

  /** Call it inside a write. A new version needs its file. */
  save(entry: PublishedVersion, file?: Uint8Array): void {
    this.versions.put(entry.version, entry);
    if (file) {
      this.files.put(entry.version, file);
      this.#prune();
    }
    this.core.store.afterWrite(() => this.#read());
  }

  #prune(): void {
    const later = new Set<string>();
    let kept = 0;
    for (const { key, value } of this.versions.entries({ reverse: true })) {
      const isReplaced = later.has('all') || audienceOf(value).every((pattern) => later.has(pattern));
      if (kept >= KEPT_VERSIONS && isReplaced) {
        this.versions.remove(key);
        this.files.remove(key);
      } else if (++kept > MAX_VERSIONS)
        throw new OperatorError(
          `${MAX_VERSIONS} versions are in use; publish to a pattern that was used before`,
        );
      for (const pattern of audienceOf(value)) later.add(pattern);
    }
  }

  #read(): void {
    this.#all = [...this.versions.entries({ reverse: true })].map(({ value: entry }) => ({
      entry,
      audience: compileOriginators(audienceOf(entry), this.core.home),
    }));
  }
}
