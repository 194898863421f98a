import type { Resource, ResourceNotes, StoredAuthor } from '../store/resource.js';
import type { Tree } from '../store/tree.js';
import type { Fields } from '../util/value.js';
import type { Attribute, AttributeTable } from './attributes.js';
import type { Circumstances } from '../protocol/circumstances.js';

/** A resource type: its tables, and hooks for what tables cannot say. */
export interface ResourceTypeDefinition extends TypeHooks {
  readonly type: number;
  /** As the standard writes it: `contentInstance`. */
  readonly name: string;
  /** The root of its representation: `m2m:cin`. */
  readonly shortName: string;
  /** Begins its generated IDs. Lower case, so that none is taken for an AE-ID. */
  readonly prefix: string;
  /** The types that it may be created under. */
  readonly parents: readonly number[];
  readonly attributes: AttributeTable;
  /** For the names that `attributes` lacks. Without it they are refused. */
  readonly otherAttributes?: Attribute;
  /** The names that a flexContainer's specialization adds. */
  readonly customAttributes?: readonly string[];
  /** The type of instance that it holds, which gives it `la` and `ol`. */
  readonly instanceType?: number;
  /** The names of its other virtual children. */
  readonly virtual?: readonly string[];
  /** Those of its attributes that hold URLs to connect to. A password in one is never shown. */
  readonly urlAttributes?: readonly string[];
  readonly specialization?: string | number;
  /** Present if the type can be announced. */
  readonly announce?: AnnouncedAttributes;
}

/** What an announced resource gets of its original (TS-0001 clauses 9.6.2 to 9.6.7). */
export interface AnnouncedAttributes {
  /** Announced whenever the original has them. */
  readonly always: readonly string[];
  /** Announced if `aa` names them. */
  readonly optional: readonly string[];
}

/** Hooks that need parts of a running gateway. They run after the type's own. */
export interface TypeExtension extends TypeHooks {
  readonly type: number;
}

export interface TypeHooks {
  /** For a type with specializations: the definition that fits this content or resource. */
  variantFor?(root: string, given: Fields): ResourceTypeDefinition;
  variantOf?(resource: Resource): ResourceTypeDefinition;
  /** They may be built only when this is first iterated. */
  readonly variants?: Iterable<ResourceTypeDefinition>;
  /** Runs between authorization and the write, and may wait for a peer. It may choose a new resource's ID. */
  beforeTransaction?(proposal: ChangeRequest): Promise<{ id?: string }> | undefined;
  /** Runs inside the write, after the tables are checked. Refuses by throwing, or amends the draft. */
  beforeSave?(draft: Draft): void;
  /** For a flexContainer: the attributes of the instance that records this change, if one does. */
  versionOf?(draft: Draft): Fields | undefined;
  /** Adds to a representation what is worked out rather than stored. */
  addComputedAttributes?(shown: Fields, resource: Resource, tree: Tree): void;
}

/** Whom a change is made for. */
export interface ChangeOriginator {
  /** From, as it was sent. */
  readonly from: string;
  /** The same in absolute form, if it has one. */
  readonly id: string | undefined;
  readonly admin: boolean;
  /** The gateway's own changes may set generated attributes. */
  readonly gateway?: true;
  /** The resource comes from an export, so nobody is told of it. */
  readonly imported?: true;
  /** What a CSE has announced stays, though this deletes its `<remoteCSE>`. */
  readonly keepsCopies?: true;
  /** How the request came, for rights that are decided again later. */
  readonly circumstances?: Circumstances & Pick<StoredAuthor, 'authenticated' | 'relayedBy' | 'generation'>;
  mayRetrieve(address: string, attribute?: string): boolean;
}

export interface ChangeRequest {
  /** Undefined for the CSEBase. */
  readonly parent: Resource | undefined;
  /** Undefined for a Create. */
  readonly current: Resource | undefined;
  /** What the request carries. */
  readonly given: Readonly<Fields>;
  readonly author: ChangeOriginator;
}

export interface Draft extends ChangeRequest {
  /** Of its specialization, if it has one. */
  readonly definition: ResourceTypeDefinition;
  readonly tree: Tree;
  readonly now: number;
  readonly revision: number;
  /** What will be stored. */
  readonly attributes: Fields;
  readonly notes: ResourceNotes;
  /** On a Create, these two replace the generated ID and the author. */
  id?: string;
  creator?: string;
}
