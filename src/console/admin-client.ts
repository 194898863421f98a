// The console's only way to the gateway's commands. It offers only those that the page needs.
import type { ControlCommands, ControlStream } from '../admin/control.js';
import type { Core } from '../cse/core.js';
import { OperatorError, RequestError } from '../protocol/errors.js';
import { causeOf, isResponse, Operation, type ResponsePrimitive } from '../protocol/primitive.js';
import { isSuccess } from '../protocol/status.js';
import { type Fields, isFields, asNumber, quote, type Value } from '../util/value.js';
import type { Resource } from '../store/resource.js';

type CommandName =
  | 'status'
  | 'explain'
  | 'watch'
  | 'readings'
  | 'audit'
  | 'audit.note'
  | 'grants.list'
  | 'fleet.list'
  | `device.${'list' | 'add' | 'block' | 'unblock' | 'remove'}`
  | `policy.${'who' | 'preview' | 'apply'}`
  | `outbox.${'list' | 'retry' | 'purge'}`;

export type ConsoleDependencies = Pick<
  Core,
  'authorizer' | 'clock' | 'home' | 'records' | 'settings' | 'tree' | 'typeRegistry'
>;

export interface Retrieved {
  /** What is inside the root of the content. */
  readonly body: Value | undefined;
  /** The offset at which a listing goes on. */
  readonly next: number | undefined;
}

export class AdminClient {
  constructor(
    readonly core: ConsoleDependencies,
    private readonly commands: ControlCommands,
  ) {}

  run(name: CommandName, input: Fields = {}, stream?: ControlStream): Promise<Value> {
    return this.#run(name, input, stream);
  }

  /** Finds a stored resource. A Retrieve of any other address could be forwarded, or empty a polling channel. */
  locate(address: string): Resource {
    const resource = this.core.tree.find(address);
    if (!resource) throw new OperatorError(`there is no resource ${quote(address)} on this gateway`);
    return resource;
  }

  retrieve(resource: Resource, parameters: Fields = {}): Promise<Retrieved> {
    return this.send(resource, { ...parameters, op: Operation.retrieve });
  }

  /** As the admin, through the pipeline that every request takes. Throws unless the request succeeds. */
  async send(resource: Resource, request: Fields): Promise<Retrieved> {
    const response = await this.#request({ ...request, to: this.core.tree.pathOf(resource) });
    if (!isSuccess(response.rsc)) throw new RequestError(response.rsc, causeOf(response) ?? 'refused');
    const [body] = isFields(response.pc) ? Object.values(response.pc) : [];
    return { body, next: asNumber(response.cnot) };
  }

  /** Reads instances from the tree, since no request lists them newest first. A Retrieve of `la` checks access for all. */
  async newestInstances(parent: Resource): Promise<{ instances: Iterable<Resource>; cause?: string }> {
    const { tree } = this.core;
    if (!tree.latest(parent)) return { instances: [] };
    const response = await this.#request({ op: Operation.retrieve, to: `${tree.pathOf(parent)}/la` });
    return isSuccess(response.rsc)
      ? { instances: tree.newestInstances(parent) }
      : { instances: [], cause: causeOf(response) };
  }

  async #request(request: Fields): Promise<ResponsePrimitive> {
    const response = await this.#run('request', request);
    if (!isResponse(response)) throw new Error('the request command gave no response');
    return response;
  }

  async #run(name: CommandName | 'request', input: Fields, stream?: ControlStream): Promise<Value> {
    const command = this.commands[name];
    if (!command) throw new Error(`the gateway has no command ${name}`);
    return command(input, stream ?? { send: async () => {}, signal: new AbortController().signal });
  }
}
