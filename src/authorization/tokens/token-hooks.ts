import { absoluteId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { TypeExtension } from '../../resources/resource-type.js';
import { asString, type Fields } from '../../util/value.js';
import { claimsOf, type TrustedIssuers } from './trusted-issuers.js';

/** Checks the signature of a new `<token>` once, so that the index can keep forged ones apart. None is refused. */
export function tokenHooks(issuers: TrustedIssuers): TypeExtension {
  /** By the content of the Create. */
  const holders = new WeakMap<Readonly<Fields>, string>();
  return {
    type: ResourceType.token,
    async beforeTransaction({ current, given, author }) {
      if (current) return {};
      const text = asString(given.tkob) ?? '';
      // An IN-CSE may hold tokens for its gateways without the issuer's key, so the admin's are taken at their word.
      const claims = await (author.admin ? claimsOf(text) : issuers.signedClaimsOf(text)).catch(
        () => undefined,
      );
      const holder = claims && claims.jti === given.tkid ? asString(claims.azp) : undefined;
      if (holder !== undefined) holders.set(given, holder);
      return {};
    },
    beforeSave({ given, notes, tree }) {
      const holder = absoluteId(holders.get(given) ?? '', tree.home);
      if (holder !== undefined) notes.tokenHolder = holder;
    },
  };
}
