import * as v from 'valibot';
import { OPERATOR } from '../../authentication/block-list.js';
import { digestOfSecret, isAwaited } from '../../authentication/enrolments.js';
import { OperatorError } from '../../protocol/errors.js';
import { registeredCse } from '../../resources/find-registration.js';
import { cseBaseAnncName } from '../../services/announcements/announced-paths.js';
import type { Resource } from '../../store/resource.js';
import type { Tree } from '../../store/tree.js';
import type { Fields } from '../../util/value.js';
import type { AdminContext } from '../context.js';
import { forgetEntity } from '../devices/remove.js';
import { readInput } from '../input.js';
import { readGatewayId } from './add.js';
import type { RemovedGateway } from './schemas.js';

const removeInput = v.object({
  id: v.string(),
  deleteReadings: v.optional(v.boolean(), false),
  dryRun: v.optional(v.boolean(), false),
});

/** Shuts the gateway out first, or it would register again at once. If that is interrupted, it can be repeated. */
export async function removeGateway(
  context: Pick<AdminContext, 'core' | 'lastSeen' | 'audit' | 'delegation'>,
  input: Fields,
): Promise<RemovedGateway> {
  const { id, deleteReadings, dryRun } = readInput(removeInput, input);
  const { settings, tree, store, writer, authentication } = context.core;
  const { credentials } = authentication;
  const absolute = readGatewayId(id, settings);
  const removed = planRemoval(context, id, absolute, deleteReadings);
  if (dryRun) return removed;

  if (removed.blocked)
    await credentials.blockList.update(OPERATOR, (own) => [...own, { kind: 'id', value: absolute }]);
  await credentials.changeGateway(absolute, ({ credential, enrolment }) => {
    const formerSecret = credential ? digestOfSecret(credential.secret) : enrolment?.formerSecret;
    return { enrolment: formerSecret === undefined ? undefined : { formerSecret } };
  });
  await store.write(() => {
    const registration = registeredCse(tree, absolute);
    if (registration) writer.remove(registration, { ...writer.gateway, keepsCopies: true });
    const copies = deleteReadings ? copiesOf(tree, absolute) : undefined;
    if (copies) writer.remove(copies, writer.gateway);
  });
  await forgetEntity(context, absolute);
  await context.audit.note('credential', deleteReadings ? 'fleet remove with readings' : 'fleet remove', id);
  return removed;
}

function planRemoval(
  { core: { settings, tree, authentication } }: Pick<AdminContext, 'core'>,
  id: string,
  absolute: string,
  deleteReadings: boolean,
): RemovedGateway {
  const { credential, enrolment } = authentication.credentials.gatewayEntry(absolute);
  const [registration, copies] = [registeredCse(tree, absolute), copiesOf(tree, absolute)];
  if (!credential && !isAwaited(enrolment) && !registration && !copies)
    throw new OperatorError(`there is no gateway ${id}; \`postern fleet list\` shows their IDs`);
  const attached = registration ? readingsBelow(tree, registration) : 0;
  if (registration && attached > 0 && !deleteReadings)
    throw new OperatorError(
      `${tree.pathOf(registration)} holds readings, which would go with the registration. Save them and add --delete-readings, or keep them and run \`postern device block ${id}\``,
    );
  // Without a credential it has logged in with a certificate, or not at all.
  const needsNoSecret = settings.requireAuthentication
    ? !credential && !!registration
    : !!(credential ?? registration);
  return {
    id,
    credential: credential !== undefined,
    joinString: isAwaited(enrolment),
    registration: registration ? tree.pathOf(registration) : null,
    blocked: needsNoSecret,
    copies: copies ? tree.pathOf(copies) : null,
    readings: attached + (copies ? readingsBelow(tree, copies) : 0),
    readingsDeleted: deleteReadings,
  };
}

function copiesOf(tree: Tree, gateway: string): Resource | undefined {
  const copies = tree.child(tree.base, cseBaseAnncName(gateway));
  return copies?.creator === gateway ? copies : undefined;
}

function readingsBelow(tree: Tree, resource: Resource): number {
  let count = resource.tally?.count ?? 0;
  for (const child of tree.children(resource)) count += readingsBelow(tree, child);
  return count;
}
