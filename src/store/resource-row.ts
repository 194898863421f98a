// How a resource other than an instance is stored. Its row is a CBOR list with the attributes last, so that a request
// can leave them unread. What each reading changes in its holder is in a small row of the table `tallies`.
import { OwnCborReader } from '../protocol/codecs/own-cbor.js';
import { type Fields, isFields } from '../util/value.js';
import { EMPTY_STATS } from './instances.js';
import { estimateBytes, type InstanceStats, type Resource, type ResourceNotes } from './resource.js';
import { cborCodec, MAX_STORED_NESTING, unreadable, type ValueCodec } from './value-codec.js';

/** Longer attributes, such as the rules of a policy, are decoded when they are first used. */
const EAGER_BYTES = 96;
/** About how much more memory attributes take once they are decoded. */
const EXPANSION = 4;
const HEAD_BYTES = 420;
const NO_NOTES: ResourceNotes = Object.freeze({});

/** The last item holds the members of `InstanceStats` that most holders lack. */
export type TallyRow = [
  stateTag: number,
  modified: number,
  count: number,
  bytes: number,
  first: number,
  last: number,
  others?: Partial<InstanceStats>,
];

export function tallyRowOf({ stateTag, modified }: Resource, tally: InstanceStats): TallyRow {
  const { count, bytes, first, last, extraBytes, agesAt, rewound } = tally;
  const row: TallyRow = [stateTag, modified, count, bytes, first, last];
  if ((extraBytes ?? agesAt ?? rewound) !== undefined) row[6] = { extraBytes, agesAt, rewound };
  return row;
}

export function rowOf(resource: Resource): unknown[] {
  const { serial, parent, type, id, name, created, modified, expires, stateTag, revision, creator } =
    resource;
  const { specialization = null, tally, notes = null, attributes } = resource;
  const head = [serial, parent, type, id, name, created, modified, expires, stateTag, revision, creator];
  return [...head, specialization, tally !== undefined, notes, attributes];
}

/** Whether two states of a resource differ only in what its `TallyRow` holds. */
export function differsOnlyInTally(before: Resource, after: Resource): boolean {
  return (
    before.tally !== undefined &&
    after.tally !== undefined &&
    before.attributes === after.attributes &&
    before.notes === after.notes &&
    before.revision === after.revision &&
    before.name === after.name &&
    before.created === after.created &&
    before.expires === after.expires &&
    before.creator === after.creator
  );
}

export function resourceCodec(tallyOf: (serial: number) => TallyRow): ValueCodec<Resource> {
  return {
    encode: (resource) => cborCodec().encode(rowOf(resource)),
    decode(bytes) {
      let resource;
      try {
        resource = new StoredResource(bytes);
      } catch (error) {
        throw unreadable(error);
      }
      if (resource.tally) resource.join(tallyOf(resource.serial));
      return resource;
    },
  };
}

/** Roughly the memory that a resource can come to take. It decodes nothing. */
export function memoryOf(resource: Resource): number {
  const isStored = resource instanceof StoredResource;
  return HEAD_BYTES + (isStored ? resource.variableBytes * EXPANSION : estimateBytes(resource.attributes));
}

class StoredResource implements Resource {
  /** It is an own, enumerable property, so that `{ ...resource }` has the attributes too. */
  static readonly #onFirstUse: PropertyDescriptor = {
    enumerable: true,
    get(this: StoredResource): Fields {
      if (typeof this.#packed === 'string') this.#packed = unpack(this.#packed);
      return this.#packed;
    },
  };

  // With `declare`, no member is first set to undefined, which would cost it its fast form in V8.
  declare readonly serial: number;
  declare readonly position: number;
  declare readonly parent: number;
  declare readonly type: number;
  declare readonly id: string;
  declare readonly name: string;
  declare readonly created: number;
  declare modified: number;
  declare readonly expires: number;
  declare stateTag: number;
  declare readonly revision: number;
  declare readonly creator: string;
  declare readonly specialization: string | number | undefined;
  declare tally: InstanceStats | undefined;
  declare readonly notes: ResourceNotes | undefined;
  declare readonly attributes: Fields;
  /** The bytes of long attributes until their first use. As a string they need no memory outside V8's heap. */
  #packed: string | Fields = '';
  readonly #variableBytes: number;

  constructor(bytes: Buffer) {
    const row = new OwnCborReader(bytes, MAX_STORED_NESTING);
    row.listLength();
    this.serial = row.number();
    this.position = 0;
    this.parent = row.number();
    this.type = row.number();
    this.id = row.text();
    this.name = row.text();
    this.created = row.number();
    this.modified = row.number();
    this.expires = row.number();
    this.stateTag = row.number();
    this.revision = row.number();
    this.creator = row.text();
    const specialization = row.value();
    this.specialization =
      typeof specialization === 'string' || typeof specialization === 'number' ? specialization : undefined;
    this.tally = row.value() === true ? EMPTY_STATS : undefined;
    this.#variableBytes = bytes.length - row.offset;
    const notes = row.value();
    this.notes = !isFields(notes) ? undefined : Object.keys(notes).length === 0 ? NO_NOTES : notes;
    if (bytes.length - row.offset <= EAGER_BYTES) this.attributes = row.fields();
    else {
      this.#packed = bytes.toString('latin1', row.offset);
      Object.defineProperty(this, 'attributes', StoredResource.#onFirstUse);
    }
  }

  /** The stored size of its notes and attributes. */
  get variableBytes(): number {
    return this.#variableBytes;
  }

  join([stateTag, modified, count, bytes, first, last, others]: TallyRow): void {
    this.stateTag = stateTag;
    this.modified = modified;
    const tally = { count, bytes, first, last };
    this.tally = others ? { ...tally, ...others } : tally;
  }
}

function unpack(packed: string): Fields {
  try {
    return new OwnCborReader(Buffer.from(packed, 'latin1'), MAX_STORED_NESTING).fields();
  } catch (error) {
    throw unreadable(error);
  }
}
