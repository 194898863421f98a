// The `<role>` and `<token>` types, and an index to look them up.
import { absoluteId } from '../../../protocol/identifiers.js';
import { ResourceType } from '../../../protocol/resource-types.js';
import { badRequest } from '../../../protocol/errors.js';
import { quote, asString } from '../../../protocol/value.js';
import {
  accessControlAttributes,
  optional,
  required,
  universalAttributes,
  writeOnce,
} from '../../../resources/attributes.js';
import { listOf, map, matching, text, timestamp, uri } from '../../../resources/checks.js';
import type { ResourceTypeDefinition } from '../../../resources/resource-type.js';
import type { Repository } from '../../../resources/repository.js';
import type { Resource } from '../../../store/resource.js';
import { prefixed, type Table } from '../../../store/table.js';
import { digestOf } from './trusted-issuers.js';
import { ROLE_ID } from './token.js';

const parents = [ResourceType.cseBase, ResourceType.ae, ResourceType.remoteCse];
const MAX_EXAMINED = 8;

const role: ResourceTypeDefinition = {
  type: ResourceType.role,
  name: 'role',
  shortName: 'm2m:rol',
  prefix: 'rol',
  parents,
  attributes: {
    ...universalAttributes,
    ...accessControlAttributes,
    rlid: writeOnce(required(matching(ROLE_ID, 'a Role-ID such as fitter@example.org'))),
    tkis: writeOnce(required(uri)),
    tkhd: writeOnce(required(uri)),
    tknb: writeOnce(required(timestamp)),
    tkna: writeOnce(required(timestamp)),
    rlnm: writeOnce(optional(text)),
    rltl: optional(uri),
  },
  beforeSave({ attributes: { tkhd }, tree }) {
    if (absoluteId(asString(tkhd) ?? '', tree.home) === undefined)
      throw badRequest(`tkhd must be an AE-ID or a CSE-ID, not ${quote(tkhd)}`);
  },
};

/** Only the signed `tkob` is trusted. The other attributes describe it. */
const token: ResourceTypeDefinition = {
  type: ResourceType.token,
  name: 'token',
  shortName: 'm2m:tk',
  prefix: 'tk',
  parents,
  attributes: {
    ...universalAttributes,
    ...accessControlAttributes,
    tkid: writeOnce(required(uri)),
    tkob: writeOnce(required(matching(/^[\w-]+(\.[\w-]*){2,4}$/, 'a JWT in compact form'))),
    vr: writeOnce(optional(text)),
    tkis: writeOnce(optional(uri)),
    tkhd: writeOnce(optional(uri)),
    tknb: writeOnce(optional(timestamp)),
    tkna: writeOnce(optional(timestamp)),
    tknm: writeOnce(optional(text)),
    tkau: writeOnce(optional(listOf(uri))),
    tkps: writeOnce(optional(map)),
    tkex: writeOnce(optional(text)),
  },
};

export class RoleTokenIndex {
  readonly #index: Table<[digest: string, serial: number], true>;

  constructor(private readonly repository: Repository) {
    this.#index = repository.store.table('assertions');
    repository.typeRegistry.add(role, token);
    repository.writer.onChange(({ kind, resource }) => {
      const digest = kind === 'updated' ? undefined : this.#digestOf(resource);
      if (digest === undefined) return;
      if (kind === 'created') this.#index.put([digest, resource.serial], true);
      else this.#index.remove([digest, resource.serial]);
    });
  }

  /** `creator` and `holder` are absolute. The creator is in the key, so that others' roles cannot fill the result. */
  roles(creator: string, holder: string, roleId: string): Resource[] {
    return this.#find(keyOf(creator, holder, roleId));
  }

  tokens(tokenId: string): Resource[] {
    return this.#find(keyOf(tokenId));
  }

  /** The newest first. */
  #find(digest: string): Resource[] {
    const { start, end } = prefixed(digest);
    const entries = this.#index.entries({ start: end, end: start, reverse: true, limit: MAX_EXAMINED });
    return [...entries].flatMap(({ key }) => this.repository.tree.at([key[1], 0]) ?? []);
  }

  #digestOf({ type, creator, attributes }: Resource): string | undefined {
    if (type === ResourceType.token) return keyOf(asString(attributes.tkid));
    if (type !== ResourceType.role) return undefined;
    return keyOf(
      creator,
      absoluteId(asString(attributes.tkhd) ?? '', this.repository.tree.home),
      asString(attributes.rlid),
    );
  }
}

function keyOf(...parts: (string | undefined)[]): string {
  return digestOf(JSON.stringify(parts));
}
