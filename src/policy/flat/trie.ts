// A radix tree from text to numbers. A look-up takes as long as its text, however many keys there are.
import { append } from '../../util/arrays.js';
import { ABSENT, type FlatReader, type FlatWriter } from './bytes.js';

interface Node {
  /** The keys at and below it. Its own characters start at `start` in each. */
  readonly keys: readonly string[];
  readonly start: number;
  /** The character by which its parent leads to it. */
  readonly code: number;
  children: Node[];
  end: number;
  offset: number;
}

/** Returns the trie's offset. No item may be `ABSENT`. */
export function writeTrie(out: FlatWriter, items: ReadonlyMap<string, number>): number {
  if (items.size === 0) return ABSENT;
  const root = nodeOf([...items.keys()], 0, 0);
  // The list grows as it is walked. Recursion could overflow the stack.
  const nodes = [root];
  for (const node of nodes) {
    node.children = childrenOf(node);
    for (const child of node.children) nodes.push(child);
  }
  for (const node of nodes.reverse()) {
    const { keys, start, end, children } = node;
    const path = keys[0]?.slice(0, end) ?? '';
    node.offset = out.record(() => {
      out.uint(end - start);
      for (let at = start; at < end; at++) out.uint(path.charCodeAt(at));
      out.uint(items.get(path) ?? ABSENT);
      out.list(children, ({ code }) => out.fixed(code, 2));
      for (const { offset } of children) out.fixed(offset, 4);
    });
  }
  return root.offset;
}

function nodeOf(keys: readonly string[], start: number, code: number): Node {
  const first = keys[0] ?? '';
  let end = keys.length === 1 ? first.length : start;
  while (end < first.length && keys.every((key) => key[end] === first[end])) end++;
  return { keys, start, code, children: [], end, offset: ABSENT };
}

function childrenOf({ keys, end }: Node): Node[] {
  const branches = new Map<number, string[]>();
  for (const key of keys) if (key.length > end) append(branches, key.charCodeAt(end), key);
  return [...branches].map(([code, branch]) => nodeOf(branch, end + 1, code));
}

/**
 * Calls `visit` with the item of each key that stands in `text` at `start`, and with where that key ends, until
 * it returns true. It moves `input`, which may be any reader of the bytes that hold the trie.
 */
export function someKeyAt(
  input: FlatReader,
  trie: number,
  text: string,
  start: number,
  visit: (item: number, end: number) => boolean,
): boolean {
  for (let node = trie, at = start; node !== ABSENT; at++) {
    input.offset = node;
    for (let left = input.uint(); left > 0; left--)
      if (at === text.length || input.uint() !== text.charCodeAt(at++)) return false;
    const item = input.uint();
    node = at === text.length ? ABSENT : childFor(input, text.charCodeAt(at));
    if (item !== ABSENT && visit(item, at)) return true;
  }
  return false;
}

function childFor(input: FlatReader, code: number): number {
  const count = input.uint();
  const codes = input.offset;
  for (let child = 0; child < count; child++)
    if (input.fixedAt(codes + 2 * child, 2) === code) return input.fixedAt(codes + 2 * count + 4 * child, 4);
  return ABSENT;
}
