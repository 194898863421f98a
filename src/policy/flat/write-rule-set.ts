// Writes rules and their index in the flat form of layout.ts. The same rules always give the same bytes.
import { type CseIdentity, ownId } from '../../protocol/identifiers.js';
import { append } from '../../util/arrays.js';
import type { Cidr } from '../../util/ip.js';
import { IpAddressCondition } from '../conditions/ip-addresses.js';
import type { OriginatorPattern } from '../originator-patterns.js';
import type { AccessControlRule } from '../rule.js';
import { ABSENT, FlatWriter } from './bytes.js';
import { FEW, networkKey } from './layout.js';
import { packBody, packOriginator } from './packed-rule.js';
import { writeTrie } from './trie.js';
import { writeWildcards } from './wildcard-table.js';

/** A rule, and the offset of its body. */
interface Placed {
  readonly rule: AccessControlRule;
  readonly body: number;
}

export function writeRuleSet(rules: readonly AccessControlRule[], home: CseIdentity): Buffer {
  const out = new FlatWriter();
  const placed = rules.map((rule) => ({ rule, body: out.sharedRecord(() => packBody(out, rule)) }));
  const root = [
    rules.length,
    writeRules(out, placed, `${ownId(home)}/`),
    writeTrie(out, writeBuckets(out, placed, 'id')),
    writeWildcards(out, writeBuckets(out, placed, 'pattern')),
    writeWildcards(out, writeBuckets(out, placed, 'aePattern')),
    writeBuckets(out, placed, 'all').get('all') ?? ABSENT,
    writeTrie(out, writeBuckets(out, placed, 'role')),
    writeGroups(out, writeBuckets(out, placed, 'group')),
  ];
  return out.finish(out.record(() => root.forEach((value) => out.uint(value))));
}

function writeRules(out: FlatWriter, placed: readonly Placed[], own: string): number {
  return out.record(() => {
    out.text(own);
    out.list(placed, ({ rule, body }) => {
      out.uint(rule.operations);
      out.uint(body);
      out.list(rule.originators, (entry) => packOriginator(out, entry, own));
    });
  });
}

function writeGroups(out: FlatWriter, buckets: ReadonlyMap<string, number>): number {
  if (buckets.size === 0) return ABSENT;
  const groups = [...buckets].map(([address, bucket]) => [bucket, out.record(() => out.text(address))]);
  return out.record(() => out.list(groups, (offsets) => offsets.forEach((offset) => out.uint(offset))));
}

/** Returns the offset of the bucket for each `acor` entry of this kind. */
function writeBuckets(
  out: FlatWriter,
  placed: readonly Placed[],
  kind: OriginatorPattern['kind'],
): Map<string, number> {
  const lists = new Map<string, Placed[]>();
  for (const each of placed)
    for (const entry of each.rule.originators) if (entry.kind === kind) fileOnce(lists, entry.text, each);
  return new Map([...lists].map(([text, list]) => [text, writeBucket(out, list)]));
}

/** If the rules are many, those that are limited to networks are filed by network. */
function writeBucket(out: FlatWriter, placed: readonly Placed[]): number {
  const anywhere: Placed[] = [];
  const byNetwork = new Map<string, Placed[]>();
  for (const each of placed) {
    const blocks = placed.length > FEW ? blocksOf(each.rule) : undefined;
    if (blocks) for (const block of blocks) fileOnce(byNetwork, networkKey(block), each);
    else anywhere.push(each);
  }
  const networks = writeTrie(
    out,
    new Map([...byNetwork].map(([key, list]) => [key, out.record(() => writeCandidates(out, list))])),
  );
  return out.record(() => {
    out.uint(placed.reduce((sum, { rule }) => sum | rule.operations, 0));
    out.uint(networks);
    writeCandidates(out, anywhere);
  });
}

function writeCandidates(out: FlatWriter, placed: readonly Placed[]): void {
  out.list(placed, ({ rule, body }) => {
    out.uint(rule.position);
    out.uint(rule.operations);
    out.uint(body);
  });
}

function fileOnce(lists: Map<string, Placed[]>, key: string, placed: Placed): void {
  if (lists.get(key)?.at(-1) !== placed) append(lists, key, placed);
}

/** The blocks outside which a rule cannot match. Undefined if it has no such bound, or too many to file. */
function blocksOf({ originators, contexts }: AccessControlRule): Cidr[] | undefined {
  // Every block goes into every bucket of the rule, so many of both would multiply the size.
  const max = originators.length <= FEW ? Infinity : FEW;
  if (contexts.length === 0 || contexts.length > max) return undefined;
  const blocks: Cidr[] = [];
  for (const { conditions } of contexts) {
    const condition = conditions.find((each) => each instanceof IpAddressCondition);
    if (!condition || blocks.length + condition.blocks.length > max) return undefined;
    for (const block of condition.blocks) blocks.push(block);
  }
  return blocks;
}
