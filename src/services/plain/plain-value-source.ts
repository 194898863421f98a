// Gives plain MQTT the values of containers. Each is authorized as a Retrieve of `la#con` by the client that gets it.
import type { RequiredAccess } from '../../cse/access-enforcer.js';
import type { Core } from '../../cse/core.js';
import { type RequestContext, tryThen } from '../../cse/request-context.js';
import { RequestError } from '../../protocol/errors.js';
import type { PlainClient, PlainListener, PlainValues, AuthorizedRead } from '../../protocol/plain-values.js';
import { Operation } from '../../protocol/primitive.js';
import { parseRequest } from '../../protocol/request.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { asStrings } from '../../util/value.js';
import { findStored } from '../../resources/resolve-target.js';
import type { Change, ChangeListener } from '../../resources/resource-writer.js';
import { isInstance, type Resource } from '../../store/resource.js';

const UNIT_LABEL = 'unit:';

const needsValue: RequiredAccess = ({ resource, alias }) => [
  { operation: 'retrieve', resource, alias, attributes: ['con'] },
];

export class PlainValueSource implements PlainValues, ChangeListener {
  readonly #listeners = new Set<PlainListener>();

  constructor(
    private readonly core: Pick<
      Core,
      'store' | 'tree' | 'typeRegistry' | 'clock' | 'enforcer' | 'authentication' | 'logger'
    >,
  ) {}

  watch(listener: PlainListener): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  onChange({ kind, resource }: Change): void {
    if (this.#listeners.size === 0) return;
    const { store, tree } = this.core;
    const report = (tell: (listener: PlainListener) => void): void =>
      store.afterWrite((committed) => committed && this.#listeners.forEach(tell));
    if (!isInstance(resource)) return report((listener) => listener.onTreeChange());
    const container = tree.parentOf(resource);
    if (container?.type !== ResourceType.container) return;
    const path = tree.pathOf(container).slice(tree.home.name.length + 1);
    if (kind === 'created')
      report((listener) => listener.onReading(path, (client) => this.#read(container, resource, client)));
    else if (kind === 'deleted' && (tree.latest(container)?.position ?? 0) <= resource.position)
      report((listener) => listener.onNewestRemoved(path));
  }

  *containers(path: string): Generator<string | undefined> {
    const top = this.#find(path);
    const pending: [string, Resource][] = top && !isInstance(top) ? [[path, top]] : [];
    for (let next; (next = pending.pop());) {
      const [at, resource] = next;
      yield resource.type === ResourceType.container ? at : undefined;
      for (const child of this.core.tree.children(resource))
        pending.push([at === '' ? child.name : `${at}/${child.name}`, child]);
    }
  }

  describe(path: string, client: PlainClient): { unit?: string } | undefined {
    const { tree, typeRegistry, enforcer } = this.core;
    try {
      const container = this.#containerAt(path);
      const newest = container && findStored(`${container.id}/la`, tree, typeRegistry);
      if (!container || !newest) return undefined;
      const call = this.#retrieval(container, client);
      // Without `placeholder`, so that an empty container is described too.
      enforcer.authorize(call, { resource: newest.resource, alias: newest.alias }, needsValue);
      const label = asStrings(container.attributes.lbl).find((each) => each.startsWith(UNIT_LABEL));
      return label && enforcer.authorOf(call.caller).mayRetrieve(container.id, 'lbl')
        ? { unit: label.slice(UNIT_LABEL.length) }
        : {};
    } catch (error) {
      return this.#withhold(error);
    }
  }

  readNewest(path: string, client: PlainClient): ReturnType<AuthorizedRead> {
    const container = this.#containerAt(path);
    const newest = container && this.core.tree.latest(container);
    return container && newest && this.#read(container, newest, client);
  }

  #read(container: Resource, instance: Resource, client: PlainClient): ReturnType<AuthorizedRead> {
    const { tree, enforcer } = this.core;
    return tryThen(
      () =>
        // The commit that added the reading may also have deleted the container.
        tree.at([container.serial, 0]) &&
        enforcer.read(
          this.#retrieval(container, client),
          { resource: instance, alias: 'la' },
          needsValue,
          ({ target }) => target.resource.attributes.con,
        ),
      (value) => value,
      (error) => this.#withhold(error),
    );
  }

  /** Throws if the client may not use its ID, as when that is blocked. */
  #retrieval(container: Resource, { from, peer }: PlainClient): RequestContext {
    const { tree, clock, authentication } = this.core;
    const primitive = { op: Operation.retrieve, to: `${container.id}/la`, fr: from, rqi: 'plain', rvi: '3' };
    const request = parseRequest(primitive, tree.home, clock.now());
    const originator = authentication.checkFrom(request.from, peer);
    const circumstances = { address: originator.relayedBy === undefined ? peer.address : undefined };
    return { request, peer, caller: { originator, circumstances, time: clock.timeOfDay() } };
  }

  // A refusal is not audited: a wildcard subscription would add one for every reading of every other tenant.
  #withhold(error: unknown): undefined {
    if (!(error instanceof RequestError)) this.core.logger.error({ error }, 'cannot read a plain value');
    return undefined;
  }

  #containerAt(path: string): Resource | undefined {
    const resource = this.#find(path);
    return resource?.type === ResourceType.container ? resource : undefined;
  }

  #find(path: string): Resource | undefined {
    const { tree } = this.core;
    let resource: Resource | undefined = tree.base;
    for (const name of path === '' ? [] : path.split('/')) resource &&= tree.child(resource, name);
    return resource;
  }
}
