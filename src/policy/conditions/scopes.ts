// `acre` and `pchr`: the accessControlResources and permittedChildResources proposed for TS-0001 clause 9.6.2.
import type { Home } from '../../protocol/identifiers.js';
import { isInstanceType } from '../../protocol/resource-types.js';
import type { Value } from '../../protocol/value.js';
import { readResourceAddress } from '../addresses.js';
import type { Inquiry } from '../inquiry.js';
import { listed, shown, typeName } from '../phrases.js';
import { listOf, readText, readType } from '../reading.js';
import type { Condition, Outlook } from './condition.js';

const BELOW = '/*';

export class Resources implements Condition {
  readonly member = 'acre';
  readonly #written: readonly string[];
  /** In absolute form, with `/*` kept. */
  readonly #entries: ReadonlySet<string>;

  constructor(value: Value | undefined, home: Home) {
    this.#written = listOf(readText)(value);
    this.#entries = new Set(listOf((item) => absoluteEntry(readText(item), home))(value));
  }

  holds({ request, targetAddresses }: Inquiry): boolean {
    const instance = isInstanceType(request.target.type);
    return targetAddresses.some(
      (address) =>
        this.#entries.has(address) ||
        (instance && this.#entries.has(parentOf(address))) ||
        this.#isBelowEntry(address),
    );
  }

  #isBelowEntry(address: string): boolean {
    for (let ancestor = parentOf(address); ancestor !== ''; ancestor = parentOf(ancestor)) {
      if (this.#entries.has(ancestor + BELOW)) return true;
    }
    return false;
  }

  wanted(): string {
    const names = this.#written.map((text) => (text.endsWith(BELOW) ? `below ${parentOf(text)}` : text));
    return `the target is ${listed(names, 'or', 'in an empty list')}`;
  }

  actual({ targetAddresses }: Inquiry): string {
    return `the target is ${shown(targetAddresses[0] ?? 'unknown')}`;
  }

  flaw(): string | undefined {
    return this.#written.length === 0 ? 'it lists no resource' : undefined;
  }
}

function absoluteEntry(text: string, home: Home): string {
  const below = text.endsWith(BELOW) && text !== BELOW;
  return below ? readResourceAddress(parentOf(text), home) + BELOW : readResourceAddress(text, home);
}

function parentOf(address: string): string {
  return address.slice(0, Math.max(0, address.lastIndexOf('/')));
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
