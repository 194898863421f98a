// The changes that the page can make. Each is a request of the admin's, or a control command.
import type { IncomingMessage } from 'node:http';
import { text as readText } from 'node:stream/consumers';
import * as v from 'valibot';
import { addedDeviceSchema } from '../admin/devices/schemas.js';
import { readInput } from '../admin/input.js';
import { parsePlainJson } from '../config/json.js';
import { parseJsonContent } from '../protocol/codecs/content/encoded.js';
import { UsageError } from '../protocol/errors.js';
import { Operation } from '../protocol/primitive.js';
import { ResourceType } from '../protocol/resource-types.js';
import { asString, type Fields, isFields, type Value } from '../util/value.js';
import type { AdminClient } from './admin-client.js';
import { contentOf, creatable } from './forms.js';
import { previewPolicy, savePolicy } from './policy-editor.js';
import type { Actions } from './views.js';

/** `changed` names what was changed, for the audit log. */
export type Action<Answer = unknown> = (
  client: AdminClient,
  input: unknown,
) => Promise<{ answer: Answer; changed?: string }>;

export const MAX_BODY_BYTES = 128 << 10;

const withId = v.object({ id: v.string() });
const path = v.string();
const text = v.string();
const fields = v.record(v.string(), v.string());

export const ACTIONS: Readonly<Record<string, Action>> = {
  async 'add-device'(client, input) {
    const device = readInput(v.object({ id: v.string(), name: v.optional(v.string()) }), input);
    return { answer: v.parse(addedDeviceSchema, await client.run('device.add', device)), changed: device.id };
  },
  'block-device': byId((client, id) => client.run('device.block', { id })),
  'unblock-device': byId((client, id) => client.run('device.unblock', { id })),
  'remove-device': byId((client, id) => client.run('device.remove', { id })),
  'retry-outbox': byId((client, id) => client.run('outbox.retry', { targets: [id] })),
  'purge-outbox': byId((client, id) => client.run('outbox.purge', { targets: [id] })),

  async create(client, input) {
    const given = readInput(v.object({ path, type: v.number(), fields }), input);
    return create(
      client,
      given.path,
      given.type,
      contentOf(creatable(client.core, given.type), given.fields),
    );
  },

  async update(client, input) {
    const given = readInput(v.object({ path, fields }), input);
    const resource = client.locate(given.path);
    const pc = contentOf(client.core.typeRegistry.of(resource), given.fields);
    await client.send(resource, { op: Operation.update, pc });
    return changedAt(client.core.tree.pathOf(resource));
  },

  async delete(client, input) {
    const resource = client.locate(readInput(v.object({ path }), input).path);
    const change = changedAt(client.core.tree.pathOf(resource));
    await client.send(resource, { op: Operation.delete });
    return change;
  },

  async send(client, input) {
    const given = readInput(v.object({ path, value: text }), input);
    return create(client, given.path, ResourceType.contentInstance, {
      'm2m:cin': { con: contentIn(given.value) },
    });
  },

  'preview-policy': async (client, input) => ({
    answer: await previewPolicy(client, readInput(v.object({ text }), input).text),
  }),

  async 'save-policy'(client, input) {
    const given = readInput(v.object({ text, digest: v.string() }), input);
    return changedAt(await savePolicy(client, given.text, given.digest));
  },
} satisfies { readonly [Name in keyof Actions]: Action<Actions[Name][1]> };

/** Only JSON is taken, which a form on another site cannot send. */
export async function readActionInput(request: IncomingMessage): Promise<unknown> {
  const { 'content-type': type, 'content-length': length } = request.headers;
  if (type !== 'application/json') throw new UsageError('the body must be application/json');
  if (!(Number(length) <= MAX_BODY_BYTES))
    throw new UsageError(`the console takes up to ${MAX_BODY_BYTES >> 10} KiB at once; use the command line`);
  const input = parsePlainJson(await readText(request).catch(() => ''));
  if (input === undefined) throw new UsageError('the body is not JSON');
  return input;
}

function byId(run: (client: AdminClient, id: string) => Promise<unknown>): Action<{ id: string }> {
  return async (client, input) => {
    const { id } = readInput(withId, input);
    await run(client, id);
    return { answer: { id }, changed: id };
  };
}

function changedAt(changed: string): { answer: { path: string }; changed: string } {
  return { answer: { path: changed }, changed };
}

async function create(
  client: AdminClient,
  below: string,
  ty: number,
  pc: Fields,
): ReturnType<Action<{ path: string }>> {
  const parent = client.locate(below);
  const parentPath = client.core.tree.pathOf(parent);
  const { body } = await client.send(parent, { op: Operation.create, ty, pc });
  return changedAt(`${parentPath}/${isFields(body) ? asString(body.rn) : ''}`);
}

/** JSON if it reads as JSON, and else text. A malformed list or map must not reach a device as text. */
function contentIn(typed: string): Value {
  try {
    return /^\s*(NaN|-?Infinity)\s*$/.test(typed) ? typed : parseJsonContent(typed);
  } catch {
    if (/^\s*[[{]/.test(typed))
      throw new UsageError('the value begins like JSON, but is not; to send it as text, put it in quotes');
    return typed;
  }
}
