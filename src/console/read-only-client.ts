// The console's only way to the gateway's commands. It offers none that changes a resource or a setting.
import type { ControlCommands, ControlStream } from '../admin/control.js';
import type { Core } from '../cse/core.js';
import { OperatorError, RequestError } from '../protocol/errors.js';
import { causeOf, isResponse, Operation, type ResponsePrimitive } from '../protocol/primitive.js';
import { isSuccess } from '../protocol/status.js';
import { type Fields, isFields, asNumber, quote, type Value } from '../protocol/value.js';
import type { Resource } from '../store/resource.js';

type CommandName = 'status' | 'explain' | 'watch' | 'audit' | 'audit.note' | 'grants.list';

export type ConsoleDependencies = Pick<Core, 'clock' | 'home' | 'tree' | 'typeRegistry'>;

export interface Retrieved {
  /** What is inside the root of the content. */
  readonly body: Value | undefined;
  /** The offset at which a listing goes on. */
  readonly next: number | undefined;
}

export class ReadOnlyClient {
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

  /** As the admin, through the pipeline that every request takes. */
  async retrieve(resource: Resource, parameters: Fields = {}): Promise<Retrieved> {
    const response = await this.#retrieve(this.core.tree.pathOf(resource), parameters);
    if (!isSuccess(response.rsc)) throw new RequestError(response.rsc, causeOf(response) ?? 'refused');
    const [body] = isFields(response.pc) ? Object.values(response.pc) : [];
    return { body, next: asNumber(response.cnot) };
  }

  /** Reads instances from the tree, since no request lists them newest first. A Retrieve of `la` checks access for all. */
  async newestInstances(parent: Resource): Promise<{ instances: Iterable<Resource>; cause?: string }> {
    const { tree } = this.core;
    if (!tree.latest(parent)) return { instances: [] };
    const response = await this.#retrieve(`${tree.pathOf(parent)}/la`, {});
    return isSuccess(response.rsc)
      ? { instances: tree.newestInstances(parent) }
      : { instances: [], cause: causeOf(response) };
  }

  async #retrieve(to: string, parameters: Fields): Promise<ResponsePrimitive> {
    const response = await this.#run('request', { ...parameters, op: Operation.retrieve, to });
    if (!isResponse(response)) throw new Error('the request command gave no response');
    return response;
  }

  async #run(name: CommandName | 'request', input: Fields, stream?: ControlStream): Promise<Value> {
    const command = this.commands[name];
    if (!command) throw new Error(`the gateway has no command ${name}`);
    return command(input, stream ?? { send: async () => {}, signal: new AbortController().signal });
  }
}
