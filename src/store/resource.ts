import * as v from 'valibot';
import type { Fields } from '../util/value.js';
import { circumstancesSchema } from '../protocol/circumstances.js';

/** The `parent` of the CSEBase. */
export const NO_PARENT = -1;
/** The `serial` of an instance, which is found by its parent and position. */
export const NO_SERIAL = 0;
/** The CSEBase's serial. */
export const BASE_SERIAL = 1;

/** A resource as it is stored. Times are milliseconds since 1970. */
export interface Resource {
  /** Never used twice, unlike an AE's ID or a name. */
  readonly serial: number;
  /** An instance's number within its parent, from 1. 0 for anything else. */
  readonly position: number;
  /** The parent's serial. */
  readonly parent: number;
  readonly id: string;
  readonly name: string;
  readonly type: number;
  readonly specialization?: string | number;
  readonly created: number;
  readonly modified: number;
  readonly expires: number;
  readonly stateTag: number;
  /** Random, and new with each update: the key for whatever is compiled from the attributes. */
  readonly revision: number;
  /** In absolute form where the From had one. Empty for an instance. */
  readonly creator: string;
  /** By short name, but for those above. */
  readonly attributes: Readonly<Fields>;
  readonly notes?: Readonly<ResourceNotes>;
  /** Present once it has held an instance. */
  readonly tally?: InstanceStats;
}

/** Who set up something lasting, and how they were connected then. Their rights are checked again at each use. */
export const subscriberShape = v.object({
  from: v.string(),
  id: v.optional(v.string()),
  admin: v.boolean(),
  authenticated: v.boolean(),
  relayedBy: v.optional(v.string()),
  /** The generation of their credential. */
  generation: v.optional(v.string()),
  /** The absolute ID that must stay registered, if they were. */
  registration: v.optional(v.string()),
  ...circumstancesSchema.entries,
});

/** For each local path in an attribute: the absolute ID of its owner when it was written. */
const ownersShape = v.array(v.tuple([v.string(), v.string()]));

/** The resource IDs of a site policy, and of the resource below which it applies. */
const siteAttachmentShape = v.object({ policy: v.string(), below: v.string() });
export type SiteAttachment = v.InferOutput<typeof siteAttachmentShape>;

/** What the gateway stores about a resource for its own use. No request can read or write it. */
export const notesShape = v.partial(
  v.object({
    /** The path of its announced resource, below the `<CSEBaseAnnc>`. */
    announced: v.string(),
    /** In the copy of a holder: the path that its original has on the gateway. */
    originalPath: v.string(),
    /** `upstream.replicate` covers it. */
    replicated: v.literal(true),
    /** In a grant: the absolute ID that it is for. */
    grantee: v.string(),
    /** In a grant: the tokens of the request that led to it. One that was only named has no issuer. */
    shownTokens: v.array(v.object({ id: v.string(), issuer: v.optional(v.string()) })),
    /** In the `<remoteCSE>` that stands for this gateway's registrar. */
    mirror: v.literal(true),
    /** In a flexContainer: the root of its representation. */
    root: v.string(),
    /** Links that are shown as they were written, since their author may not know the IDs. */
    concealedLinks: v.array(v.object({ attribute: v.string(), stored: v.string(), written: v.string() })),
    /** In a `<token>`: its holder's absolute ID, if a trusted issuer's signature vouched for that at its creation. */
    tokenHolder: v.string(),
    /** In the CSEBase: the site policies. */
    sitePolicies: v.array(siteAttachmentShape),
    subscriber: subscriberShape,
    /** The subscriber that set `su`, which nobody can change. */
    founder: subscriberShape,
    /** In a policy: who wrote a list that has an `acec`, unless the admin did. */
    authors: v.object(v.entriesFromList(['pv', 'pvs'], v.optional(subscriberShape))),
    owners: v.object(v.entriesFromList(['pv', 'pvs', 'nu', 'su'], v.optional(ownersShape))),
    /** In a policy: the size of a list's flat form, if that is more than the estimate for all its attributes. */
    formBytes: v.object(v.entriesFromList(['pv', 'pvs'], v.optional(v.number()))),
    /** In a group: the AEs and CSEs that left `mid` by deregistering, and return when they register again. */
    absentMembers: v.array(v.string()),
    /** In the CSEBase: the absolute ID that was the admin at the last start. */
    admin: v.string(),
  }),
);

export type StoredAuthor = v.InferOutput<typeof subscriberShape>;
export type Subscriber = StoredAuthor;
export type RecordedOwners = v.InferOutput<typeof ownersShape>;
export type ResourceNotes = v.InferOutput<typeof notesShape>;

export interface InstanceStats {
  readonly count: number;
  readonly bytes: number;
  /** An estimate for long labels and other attributes, which `bytes` leaves out. */
  readonly extraBytes?: number;
  /** No instance has a lower position than `first`, or a higher one than `last`. */
  readonly first: number;
  readonly last: number;
  /** When the sweep must next look for instances over `mia`. */
  readonly agesAt?: number;
  /** The clock came back from a leap to `time`. No instance up to `position` is younger, whatever its date. */
  readonly rewound?: { readonly position: number; readonly time: number };
}

/** Where the indexes point: `[serial, 0]`, or `[parent, position]` for an instance. */
export type ResourceKey = [serial: number, position: number];

export function isInstance(resource: Resource): boolean {
  return resource.position > 0;
}

export function placeOf(resource: Resource): ResourceKey {
  return isInstance(resource) ? [resource.parent, resource.position] : [resource.serial, 0];
}

/** Roughly the memory that a decoded value takes. */
export function estimateBytes(value: unknown): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return 24 + value.length;
  if (typeof value !== 'object' || value === null) return 8;
  return Object.values(value).reduce<number>((sum, member: unknown) => sum + 16 + estimateBytes(member), 32);
}
