import { isFields } from '../../util/value.js';

/** Content, labels and secrets may look like an ID by chance. A token's holder is as its issuer signed it. */
const VERBATIM = new Set(['con', 'lbl', 'secret', 'tokenHolder']);
/** These hold resource IDs or addresses. Elsewhere, text such as `mn-1` may be a name or a topic. */
const ADDRESSES = new Set(['acor', 'acre', 'mid', 'nu', 'su', 'below', 'owners']);

type Replacements = readonly (readonly [former: string, next: string])[];

/** Puts one CSE-ID in the place of another, in the IDs and addresses that begin with it. */
export class IdRenamer {
  /** The CSE-ID in absolute and in SP-relative form. */
  readonly #ids: Replacements;
  /** Those, and the three forms of the CSEBase's resource ID, which is the CSE-ID without its slash. */
  readonly #addresses: Replacements;

  /** Both are absolute. */
  constructor(former: string, next: string) {
    const relative = (id: string): string => id.slice(id.lastIndexOf('/'));
    const [formerBase, nextBase] = [relative(former), relative(next)];
    this.#ids = [
      [former, next],
      [formerBase, nextBase],
    ];
    this.#addresses = [
      ...this.#ids.map(([from, to]) => [from + formerBase, to + nextBase] as const),
      [formerBase.slice(1), nextBase.slice(1)],
      ...this.#ids,
    ];
  }

  /** The very same value if nothing in it changes. */
  renamed<T>(value: T): T;
  renamed(value: unknown): unknown {
    return this.#renamed(value, this.#ids);
  }

  #renamed(value: unknown, replacements: Replacements): unknown {
    if (typeof value === 'string') return replaced(value, replacements);
    if (Array.isArray(value)) {
      const list: unknown[] = value;
      const items = list.map((item) => this.#renamed(item, replacements));
      return items.every((item, index) => item === list[index]) ? list : items;
    }
    if (!isFields(value)) return value;
    const members = Object.entries(value).map(([name, member]) => {
      const within = ADDRESSES.has(name) ? this.#addresses : replacements;
      return [
        replaced(name, this.#ids),
        VERBATIM.has(name) ? member : this.#renamed(member, within),
      ] as const;
    });
    const isSame = members.every(([name, member]) => Object.hasOwn(value, name) && value[name] === member);
    return isSame ? value : Object.fromEntries(members);
  }
}

function replaced(written: string, replacements: Replacements): string {
  // A service provider's ID may be written in any case.
  const text = written.replace(/^\/\/[^/]*/, (provider) => provider.toLowerCase());
  for (const [former, next] of replacements)
    if (text.startsWith(former) && /^([/ ]|$)/.test(text.slice(former.length)))
      return next + text.slice(former.length);
  return written;
}
