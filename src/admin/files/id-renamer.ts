import { isFields } from '../../util/value.js';

/** Content, labels and secrets may look like an ID by chance. A token's holder is as its issuer signed it. */
const VERBATIM = new Set(['con', 'lbl', 'secret', 'tokenHolder']);

/** Puts one CSE-ID in the place of another, in the IDs and addresses that begin with it. */
export class IdRenamer {
  /** In absolute and in SP-relative form. */
  readonly #forms: readonly (readonly [former: string, next: string])[];

  /** Both are absolute. */
  constructor(former: string, next: string) {
    const relative = (id: string): string => id.slice(id.lastIndexOf('/'));
    this.#forms = [
      [former, next],
      [relative(former), relative(next)],
    ];
  }

  /** The very same value if nothing in it changes. */
  renamed<T>(value: T): T;
  renamed(value: unknown): unknown {
    if (typeof value === 'string') return this.#renamedText(value);
    if (Array.isArray(value)) {
      const list: unknown[] = value;
      const items = list.map((item) => this.renamed(item));
      return items.every((item, index) => item === list[index]) ? list : items;
    }
    if (!isFields(value)) return value;
    const members = Object.entries(value).map(
      ([name, member]) =>
        [this.#renamedText(name), VERBATIM.has(name) ? member : this.renamed(member)] as const,
    );
    const isSame = members.every(([name, member]) => Object.hasOwn(value, name) && value[name] === member);
    return isSame ? value : Object.fromEntries(members);
  }

  #renamedText(text: string): string {
    for (const [former, next] of this.#forms)
      if (text.startsWith(former) && /^([/ ]|$)/.test(text.slice(former.length)))
        return next + text.slice(former.length);
    return text;
  }
}
