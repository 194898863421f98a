// The IN-CSE's part of the comparison: it lists the copies that differ, and retires those without an original.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Core } from '../../../cse/core.js';
import type { BatchContext } from '../../../network/batching/batch-endpoint.js';
import { readAs } from '../../../network/batching/batch-format.js';
import { formatTimestamp } from '../../../protocol/time.js';
import type { Resource } from '../../../store/resource.js';
import { asStrings, type Value } from '../../../util/value.js';
import { BucketDigests, compareSchema, digestOfCopy, type ListedCopy, pruneSchema } from '../batch-kinds.js';
import type { HostedCopies } from './hosted-copies.js';

/** On a copy that is kept for its readings, though its gateway no longer knows the original. */
const ORPHAN_LABEL = 'postern:orphan';
const COPIES_PER_TURN = 64;
const MAX_PAGE_BYTES = 64 << 10;

export class Inventory {
  constructor(
    private readonly core: Pick<Core, 'store' | 'tree' | 'writer' | 'enforcer'>,
    private readonly copies: HostedCopies,
  ) {}

  async compare(content: Value, context: BatchContext): Promise<{ answer: Value }> {
    const [digests, after] = readAs(compareSchema, content, 'the comparison');
    const buckets = new BucketDigests(digests.length);
    const all = await this.#list(context);
    for (const [path, digest, marks] of all) buckets.add(path, digest, marks);
    const differing = new Set(
      digests.flatMap((digest, bucket) => (digest === buckets.digests[bucket] ? [] : bucket)),
    );
    const rest = all
      .filter(([path]) => path > after && differing.has(buckets.bucketOf(path)))
      .sort(([first], [second]) => (first < second ? -1 : 1));
    let room = Math.min(MAX_PAGE_BYTES, context.session.hello.payloadBytes / 2);
    const page = rest.filter(
      ([path, , marks], index) => (room -= path.length + 24 + 12 * marks.length) > 0 || index === 0,
    );
    return { answer: [[...differing], page, page.length < rest.length] };
  }

  /**
   * Deletes the copies whose originals were deleted, and those that hold no readings. The others are of a gateway that
   * was restored or wiped. Their readings may be the only ones left, so they only lose their readers.
   */
  async prune(content: Value, { call, gateway, session }: BatchContext): Promise<{ answer?: Value }> {
    const { store, enforcer, writer } = this.core;
    const items = readAs(pruneSchema, content, 'the list of copies');
    const author = enforcer.authorOf(call.caller);
    await store.write(() => {
      for (const [path, wasDeleted] of items) {
        const copy = path === '' ? undefined : this.copies.find(gateway, path);
        if (!copy || (session.keepsCopies && !wasDeleted)) continue;
        const readers = this.#readersOf(copy);
        const isKept = !wasDeleted && (!!copy.tally?.count || this.copies.childrenOf(copy).length > 0);
        enforcer.admit(call, copy, [{ operation: isKept ? 'update' : 'delete', resource: copy }]);
        const lbl = [...asStrings(copy.attributes.lbl).slice(0, 255), ORPHAN_LABEL];
        if (isKept) writer.update(copy, { acpi: null, lbl }, author);
        else writer.remove(copy, author);
        if (!readers) continue;
        enforcer.admit(call, readers, [{ operation: 'delete', resource: readers }]);
        writer.remove(readers, author);
      }
    });
    return {};
  }

  /** A copy without `acpi` has been retired, and is left out. */
  async #list({ call, gateway }: BatchContext): Promise<ListedCopy[]> {
    const root = this.copies.find(gateway, '');
    const listed: ListedCopy[] = [];
    const pending = (root ? this.copies.childrenOf(root) : []).map((copy) => ({ path: copy.name, copy }));
    for (let next, count = 1; (next = pending.pop()); count++) {
      if (count % COPIES_PER_TURN === 0) await nextTurn();
      const { path, copy } = next;
      for (const child of this.copies.childrenOf(copy))
        pending.push({ path: `${path}/${child.name}`, copy: child });
      const { lnk: _link, acpi, ...attributes } = copy.attributes;
      if (acpi === undefined) continue;
      this.core.enforcer.authorize(call, { resource: copy }, () => [
        { operation: 'retrieve', resource: copy },
      ]);
      const content = { ...attributes, et: formatTimestamp(copy.expires) };
      const digest = digestOfCopy(content, this.#readersOf(copy)?.attributes.pv ?? null);
      const { marks, time } = this.copies.receivedBy(copy);
      listed.push([path, digest, marks.map(([epoch, position]) => [epoch, position]), time]);
    }
    return listed;
  }

  /** The one policy that the gateway keeps for a copy. */
  #readersOf({ attributes, creator }: Resource): Resource | undefined {
    const [link, another] = asStrings(attributes.acpi);
    const policy = link === undefined || another !== undefined ? undefined : this.core.tree.byId(link);
    return policy?.creator === creator ? policy : undefined;
  }
}
