import * as v from 'valibot';
import { granteeOf } from '../../authorization/grant-index.js';
import { OperatorError } from '../../protocol/errors.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { causeOf, Operation } from '../../protocol/primitive.js';
import { isSuccess } from '../../protocol/status.js';
import { registrationOf, remoteCseResourceId } from '../../resources/find-registration.js';
import { GroupMemberCleanup } from '../../resources/maintenance/group-member-cleanup.js';
import { type Fields, quote } from '../../util/value.js';
import { request } from '../commands.js';
import type { AdminContext } from '../context.js';
import { readInput } from '../input.js';
import type { RemovedDevice } from './schemas.js';

const removeInput = v.object({ id: v.string(), dryRun: v.optional(v.boolean(), false) });

/** Deletes the registration before the credential: without a credential, anyone might claim the ID and its data. */
export async function removeDevice(
  context: Pick<AdminContext, 'core' | 'lastSeen' | 'audit' | 'delegation'>,
  input: Fields,
): Promise<RemovedDevice> {
  const { id, dryRun } = readInput(removeInput, input);
  const { core, audit } = context;
  const { tree, home } = core;
  const { credentials } = core.authentication;
  const absolute = absoluteId(id, home) ?? '';
  const registration = registrationOf(tree, absolute);
  const credential = credentials.has(absolute);
  if (absolute === absoluteId(core.settings.admin.originator, home) || (!registration && !credential))
    throw new OperatorError(`there is no device ${quote(id)}; \`postern device list\` shows their IDs`);
  const removed = { id, credential, path: registration ? tree.pathOf(registration) : null };
  if (dryRun) return removed;

  if (registration) {
    const response = await request({ core }, { op: Operation.delete, to: registration.id });
    if (!isSuccess(response.rsc))
      throw new OperatorError(`cannot delete ${removed.path}: ${causeOf(response) ?? response.rsc}`);
  }
  if (credential) await credentials.remove(id);
  await forgetEntity(context, absolute);
  await audit.note('credential', 'device remove', id);
  return removed;
}

/** Takes an absolute ID out of every group, and ends its grants, so that its next holder inherits nothing. */
export async function forgetEntity(
  { core, lastSeen, delegation }: Pick<AdminContext, 'core' | 'lastSeen' | 'delegation'>,
  id: string,
): Promise<void> {
  const { tree, home, store, records, writer, authorizer } = core;
  const asCse = remoteCseResourceId(id);
  const isEntity = (member: string): boolean => member === asCse || absoluteId(member, home) === id;
  await store.write(() => new GroupMemberCleanup(store, tree, writer).expel(records, isEntity));
  await delegation.grantStore.revoke(authorizer.grants.all().filter((each) => granteeOf(each) === id));
  await lastSeen.forget(id);
}
