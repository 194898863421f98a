// The flat form: a list of rules and its index as one run of bytes, which is searched without being decoded.
//
// Values (bytes.ts), all little-endian:
//   uint      7 bits to a byte; the top bit says that another follows
//   u16, u32  fixed width
//   float     8 bytes
//   text      uint (twice the length, plus 1 if UTF-16), then Latin-1 or UTF-16
//   [x]       uint (how many), then each x
//   x?        uint (0 or 1), then x if 1
//   →x        uint: the offset of a record x, or 0 for none
//
// Records. The first four bytes are the root's offset.
//   root        number of rules, →rules, →trie of IDs, →wildcards, →wildcards for `S…` AEs,
//               →bucket for `all`, →trie of roles, →[group]
//   group       →bucket, →text (its address)
//   bucket      operations of all its rules, →trie of networks, [candidate]
//   candidate   position, operations, →body
//   rules       text (what the IDs of this CSE's AEs start with), [operations, →body, [originator]]
//   originator  kind, text (as written), and text (in absolute form) unless it is such an ID
//   body        [condition], [[condition], limit?], [text]? for `aca`       (packed-rule.ts)
//   condition   its place in CONDITIONS, then what its `pack` writes
//   wildcards   →trie by first piece, →trie by a later piece                (wildcard-table.ts)
//   trie        [uint] (characters), →item, n, n u16 (each child's first character), n u32 (its offset)
//
// A bucket holds the rules that have one `acor` entry. The items of the tries of IDs and of roles are buckets.
// Those of a trie of networks are [candidate], and those under wildcards are [[text] (pieces), →bucket].
// Rules with equal bodies share one. Of a time zone only the name is stored.
import { type CseIdentity, ownId } from '../../protocol/identifiers.js';
import type { Cidr, Ip } from '../../util/ip.js';

/** Raise it with any change to the layout, to a `pack`, or to what a rule's text means. Stored forms are then rebuilt. */
const VERSION = 2;

/** Up to this many rules in a bucket, trying each is as fast as a look-up. */
export const FEW = 8;

/** All that a flat form depends on besides its rules. Names in it are absolute, so that includes the CSE's identity. */
export function flatFormStamp(home: CseIdentity): string {
  return `${VERSION} ${ownId(home)}/${home.name}`;
}

/** An address as it is looked up in a trie of networks: a character for its family, then one for every four bits. */
export function addressKey(ip: Ip): string {
  if (typeof ip === 'bigint') return `6${ip.toString(16).padStart(32, '0')}`;
  const digit = (shift: number): number => (ip >>> shift) & 15;
  return String.fromCharCode(
    4,
    digit(28),
    digit(24),
    digit(20),
    digit(16),
    digit(12),
    digit(8),
    digit(4),
    digit(0),
  );
}

/** What the keys of all addresses in a block start with. It omits up to three bits, which the rule's `acip` checks. */
export function networkKey({ network, prefix }: Cidr): string {
  const first = typeof network === 'bigint' ? network << BigInt(128 - prefix) : network << (32 - prefix);
  return addressKey(first).slice(0, 1 + Math.floor(prefix / 4));
}
