// `acre` and `pchr`: the accessControlResources and permittedChildResources proposed for TS-0001 clause 9.6.2.
import type { Home } from '../../protocol/identifiers.js';
import type { Value } from '../../protocol/value.js';
import { BELOW, parentOf, readResourceAddress } from '../addresses.js';
import type { Inquiry } from '../inquiry.js';
import { listed, shown, typeName } from '../phrases.js';
import { listOf, readText, readType } from '../reading.js';
import type { Condition, Outlook } from './condition.js';

export class Resources implements Condition {
  readonly member = 'acre';
  readonly #written: readonly string[];
  /** In absolute form, with `/*` kept. */
  readonly #entries: ReadonlySet<string>;

  constructor(value: Value | undefined, home: Home) {
    this.#written = listOf(readText)(value);
    this.#entries = new Set(listOf((item) => absoluteEntry(readText(item), home))(value));
  }

  holds({ entriesCoveringTarget }: Inquiry): boolean {
    return entriesCoveringTarget.some((entry) => this.#entries.has(entry));
  }

  wanted(): string {
    const names = this.#written.map((text) => (text.endsWith(BELOW) ? `below ${parentOf(text)}` : text));
    return `the target is ${listed(names, 'or', 'in an empty list')}`;
  }

  actual({ request }: Inquiry): string {
    return `the target is ${shown(request.target.addresses()[0] ?? 'unknown')}`;
  }

  flaw(): string | undefined {
    return this.#written.length === 0 ? 'it lists no resource' : undefined;
  }
}

function absoluteEntry(text: string, home: Home): string {
  const below = text.endsWith(BELOW) && text !== BELOW;
  return below ? readResourceAddress(parentOf(text), home) + BELOW : readResourceAddress(text, home);
}

/** Undefined for `all`, which restricts nothing. */
export function readChildTypes(value: Value | undefined): Condition | undefined {
  const types = listOf((item) => (item === 'all' ? item : readType(item)))(value);
  return types.every((type) => type !== 'all') ? new ChildTypes(types) : undefined;
}

class ChildTypes implements Condition {
  readonly member = 'pchr';

  constructor(private readonly types: readonly number[]) {}

  holds({ request: { operation, target, child } }: Inquiry): boolean {
    if (target.inherited && !this.types.includes(target.type)) return false;
    return child ? this.types.includes(child.type) : operation !== 'create';
  }

  wanted(): string {
    if (this.types.length === 0) return 'no child is involved';
    return `any child involved is ${listed(this.types.map(typeName), 'or')}`;
  }

  actual({ request: { target, child } }: Inquiry): string {
    if (target.inherited && !this.types.includes(target.type)) {
      return `the target is ${typeName(target.type)}, and inherits the rule`;
    }
    return `the child is ${child ? typeName(child.type) : 'unknown'}`;
  }

  flaw({ onlyCreates }: Outlook): string | undefined {
    return onlyCreates && this.types.length === 0 ? 'it permits only Create, and no child' : undefined;
  }
}
