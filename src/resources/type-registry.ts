import { badRequest } from '../protocol/errors.js';
import { ANNOUNCED } from '../protocol/resource-types.js';
import { Status } from '../protocol/status.js';
import { formatTimestamp } from '../protocol/time.js';
import type { Resource } from '../store/resource.js';
import type { Tree } from '../store/tree.js';
import { RequestError } from '../util/request-error.js';
import { type Fields, getOwn, isFields, quote, type Value } from '../util/value.js';
import { maskPasswords, restorePasswords, showLinksAsWritten } from './concealed-values.js';
import type { ResourceTypeDefinition, TypeExtension } from './resource-type.js';

/** With room for what later releases add. */
const LAST_STANDARD_TYPE = 99;

/** The content of a Create or Update, unwrapped but not yet checked. */
export interface RequestContent {
  readonly definition: ResourceTypeDefinition;
  readonly given: Fields;
  /** For a Create, in place of a generated ID. */
  readonly id?: string;
  /** For the copy of an instance: when its original was made. */
  readonly created?: number;
  /** For the copy of an instance: the epoch of its original. */
  readonly epoch?: number;
  /** For the copy of an instance: the position of its original. */
  readonly position?: number;
}

/** The resource types that this CSE hosts, and the way between resources and their representations. */
export class ResourceTypeRegistry {
  readonly #definitions = new Map<number, ResourceTypeDefinition>();
  #byShortName: Map<string, ResourceTypeDefinition> | undefined;
  #variantsByShortName: Map<string, ResourceTypeDefinition> | undefined;

  constructor(private readonly tree: Tree) {}

  /** Called once, by gateway.ts. */
  define(definitions: readonly ResourceTypeDefinition[], extensions: readonly TypeExtension[]): void {
    for (const definition of definitions) {
      const own = extensions.filter(({ type }) => type === definition.type);
      this.#definitions.set(definition.type, own.reduce(extend, definition));
    }
  }

  get types(): number[] {
    return [...this.#definitions.keys()].sort((first, second) => first - second);
  }

  /** The short names of the attributes that any type or specialization has. */
  attributeNames(): Set<string> {
    const all = [...this.#definitions.values()].flatMap((each) => [each, ...(each.variants ?? [])]);
    return new Set(all.flatMap(({ attributes }) => Object.keys(attributes)));
  }

  /** The type or specialization whose representation has this root. */
  byShortName(root: string): ResourceTypeDefinition | undefined {
    const byRoot = (all: Iterable<ResourceTypeDefinition>): Map<string, ResourceTypeDefinition> =>
      new Map([...all].map((each) => [each.shortName, each]));
    // Specializations are built at their first use, so they are looked at last.
    const variants = (): ResourceTypeDefinition[] =>
      [...this.#definitions.values()].flatMap((each) => [...(each.variants ?? [])]);
    return (
      (this.#byShortName ??= byRoot(this.#definitions.values())).get(root) ??
      (this.#variantsByShortName ??= byRoot(variants())).get(root)
    );
  }

  get(type: number): ResourceTypeDefinition {
    const definition = this.#definitions.get(type);
    if (definition) return definition;
    const original = type > ANNOUNCED ? type - ANNOUNCED : type;
    if (original < 1 || original > LAST_STANDARD_TYPE) throw badRequest(`${type} is no resource type`);
    throw new RequestError(Status.notImplemented, `resource type ${type} is not implemented`);
  }

  of(resource: Resource): ResourceTypeDefinition {
    const definition = this.get(resource.type);
    return definition.variantOf?.(resource) ?? definition;
  }

  readCreate(type: number, content: Value | undefined): RequestContent {
    const general = this.get(type);
    const { root, given } = unwrap(content, general);
    return fit(general.variantFor?.(root, given) ?? general, root, given);
  }

  readUpdate(resource: Resource, content: Value | undefined): RequestContent {
    const definition = this.of(resource);
    const { root, given } = unwrap(content, definition);
    const { urlAttributes } = definition;
    return fit(definition, root, urlAttributes ? restorePasswords(given, resource, urlAttributes) : given);
  }

  /** All its attributes, by short name. The caller owns the map, but not the values in it. */
  attributesOf(resource: Resource): Fields {
    const definition = this.of(resource);
    const created = formatTimestamp(resource.created);
    const shown: Fields = {
      rn: resource.name,
      ty: resource.type,
      ri: resource.id,
      pi: this.tree.parentOf(resource)?.id ?? '',
      ct: created,
      lt: resource.modified === resource.created ? created : formatTimestamp(resource.modified),
    };
    if (definition.attributes.et) shown.et = formatTimestamp(this.#endOf(resource));
    if (definition.attributes.st) shown.st = resource.stateTag;
    Object.assign(shown, resource.attributes);
    definition.addComputedAttributes?.(shown, resource, this.tree);
    if (resource.notes?.concealedLinks) showLinksAsWritten(shown, resource, this.tree);
    if (definition.urlAttributes) maskPasswords(shown, definition.urlAttributes);
    return shown;
  }

  /** `{"m2m:cnt": {…}}`, with only the `visible` attributes if those are given. */
  represent(resource: Resource, visible?: ReadonlySet<string>): Fields {
    return { [this.of(resource).shortName]: restrict(this.attributesOf(resource), visible) };
  }

  /** Nothing outlives its parent (TS-0004 clause 7.3.3.3), though it gains from a parent's longer life. */
  #endOf(resource: Resource): number {
    let end = this.tree.expiryOf(resource);
    for (let above = this.tree.parentOf(resource); above; above = this.tree.parentOf(above))
      end = Math.min(end, above.expires);
    return end;
  }
}

/** The extension also applies to the specializations that the definition has by then. */
function extend(definition: ResourceTypeDefinition, extension: TypeExtension): ResourceTypeDefinition {
  const variants = new WeakMap<ResourceTypeDefinition, ResourceTypeDefinition>();
  const extended = (variant: ResourceTypeDefinition): ResourceTypeDefinition => {
    const known = variants.get(variant) ?? extend(variant, extension);
    variants.set(variant, known);
    return known;
  };
  const [variantFor, variantOf] = [
    definition.variantFor?.bind(definition),
    definition.variantOf?.bind(definition),
  ];
  return {
    ...definition,
    ...(variantFor && { variantFor: (root, given) => extended(variantFor(root, given)) }),
    ...(variantOf && { variantOf: (resource) => extended(variantOf(resource)) }),
    ...extension,
    beforeSave(draft) {
      definition.beforeSave?.(draft);
      extension.beforeSave?.(draft);
    },
    addComputedAttributes(shown, resource, tree) {
      definition.addComputedAttributes?.(shown, resource, tree);
      extension.addComputedAttributes?.(shown, resource, tree);
    },
  };
}

export function restrict(attributes: Fields, visible: ReadonlySet<string> | undefined): Fields {
  return visible
    ? Object.fromEntries(Object.entries(attributes).filter(([name]) => visible.has(name)))
    : attributes;
}

export function requireKnown(definition: ResourceTypeDefinition, names: readonly string[]): void {
  const unknown = names.find((name) => !getOwn(definition.attributes, name));
  if (unknown !== undefined) throw badRequest(`<${definition.name}> has no attribute ${quote(unknown)}`);
}

function unwrap(
  content: Value | undefined,
  definition: ResourceTypeDefinition,
): { root: string; given: Fields } {
  const [entry, another] = isFields(content) ? Object.entries(content) : [];
  if (!entry || another || !isFields(entry[1]))
    throw badRequest(`the content must be {"${definition.shortName}": {…}}`);
  return { root: entry[0], given: entry[1] };
}

function fit(definition: ResourceTypeDefinition, root: string, given: Fields): RequestContent {
  if (root === definition.shortName) return { definition, given };
  throw badRequest(`a <${definition.name}> is written as ${definition.shortName}, not ${quote(root)}`);
}
